"""An operator's tools: status, verify and reset."""
