apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: coca-stream
spec:
  maxUnavailable: 1
  # A worker that refuses to start must not keep its node from being drained.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: coca-stream
