// Plotly. It is large, so the rest of the page does not wait for it.

import { colour, element } from "./dom.js";

// Plotly adds the styles of its tile maps unless this id is taken. They are not used here, and the policy forbids them.
document.head.append(
  element("meta", { id: "9f215cf04c5486422605d13261cb87401f4e7763b6296af81e98efbc0130da53" }),
);

let loading = null;

export function plotly() {
  loading ??= new Promise((resolve, reject) => {
    const onerror = () => {
      loading = null;
      reject(new Error("the plotting library did not load"));
    };
    document.head.append(
      element("script", { src: "static/plotly.min.js", onload: () => resolve(window.Plotly), onerror }),
    );
  });
  return loading;
}

/** Plotly reads tags and entities in the texts that it is given. */
export const literal = (text) => text.replace(/[&<>%$]/g, (sign) => `&#${sign.charCodeAt(0)};`);

/** What every plot's layout has. */
export const canvas = (holder) => ({
  width: holder.clientWidth,
  height: holder.clientHeight,
  paper_bgcolor: "transparent",
  plot_bgcolor: "transparent",
  font: { family: "system-ui, sans-serif", size: 11, color: colour("quiet") },
  showlegend: false,
});

/** Calls back when what is drawn in `holder` no longer fits its size or the colours. */
export function onNewLook(holder, callback) {
  new ResizeObserver(callback).observe(holder);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", callback);
}
