// The deployment, and the choice among its streams.

import { ask, paced } from "./api.js";
import { $, element, fill } from "./dom.js";
import { choose, chosen } from "./link.js";
import { showEmpty } from "./totals.js";
import { number } from "./words.js";

const MOST_LISTED = 200; // with more, the name is typed

export const streams = paced(2000, async (signal) => {
  const [status, listed] = await Promise.all([
    ask("api/status", {}, signal),
    ask("api/streams", { limit: MOST_LISTED }, signal),
  ]);
  const names = listed.streams.map((stream) => stream.name);
  const rejected = Object.entries(status.rejected).map(([reason, times]) => `${number(times)} ${reason}`);
  document.title = [chosen.stream, status.name, "coca-stream"].filter(Boolean).join(" · ");
  fill($("deployment"), status.name);
  fill($("version"), `Version ${status.version}`);
  fill($("strays"), rejected.length > 0 && `Rejected in the whole deployment: ${rejected.join(", ")}`);
  if (chosen.stream === null) {
    if (names.length) choose({ stream: names.includes("default") ? "default" : names[0] }, { replace: true });
    else if (["live", "waiting"].includes(status.index.state))
      showEmpty("No points yet", advice(status.name));
    else
      showEmpty(
        "Nothing to show yet",
        element("p", {}, "The topics have not been read. The page fills by itself once they are."),
      );
    return;
  }
  const options = (all) => all.map((name) => element("option", { value: name }, name));
  const many = listed.next !== null;
  $("stream-form").hidden = false;
  $("stream").hidden = many;
  $("stream-name").hidden = !many;
  fill($("stream-names"), many && options(names));
  fill($("stream"), options(names.includes(chosen.stream) ? names : [chosen.stream, ...names]));
  if ($("stream").value !== chosen.stream) $("stream").value = chosen.stream;
  if (document.activeElement !== $("stream-name")) $("stream-name").value = chosen.stream;
});

function advice(deployment) {
  const name = deployment === "coca" ? "" : ` --name ${deployment}`;
  return [
    element(
      "p",
      {},
      "The map appears here with the first center. Start the service, and send it some points:",
    ),
    element("pre", {}, `coca-stream run${name} --k 10 --capacity 50\ncoca-stream produce${name} points.csv`),
    element(
      "p",
      { className: "quiet" },
      "If it runs already, give serve the same --name and --bootstrap-servers.",
    ),
  ];
}

const turnTo = (stream) => choose({ stream, id: null, center: null, view: null });

$("stream").onchange = ({ target }) => turnTo(target.value);
$("stream-name").onchange = ({ target }) => target.value && turnTo(target.value);
$("stream-form").onsubmit = (event) => event.preventDefault();
