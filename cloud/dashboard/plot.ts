import * as format from "./format.js";
import UPlot from "./uplot.js";

const markedPointsMax = 40;
const font = "12px system-ui, sans-serif";

export type Span = readonly [from: number, to: number];

const colour = (name: string) => (): string => getComputedStyle(document.body).getPropertyValue(name);

/** One line over time, as large as its frame. `pointed` hears of the reading under the pointer. */
export function createPlot(frame: HTMLElement, zoomed: (span: Span) => void, pointed: (text: string) => void): UPlot {
  const axis: UPlot.Axis = { font, stroke: colour("--muted"), ticks: { show: false } };
  const size = (): { width: number; height: number } => ({ width: frame.clientWidth, height: frame.clientHeight });
  const stamps = [
    [86_400_000 * 28, "{MMM}", "\n{YYYY}", null, null, null, null, null, 1],
    [86_400_000, "{MMM} {D}", "\n{YYYY}", null, null, null, null, null, 1],
    [60_000, "{HH}:{mm}", "\n{MMM} {D}", null, "\n{MMM} {D}", null, null, null, 1],
    [1000, "{HH}:{mm}:{ss}", "\n{MMM} {D}", null, "\n{MMM} {D}", null, null, null, 1],
    [1, "{mm}:{ss}.{fff}", "\n{MMM} {D}", null, "\n{MMM} {D}", null, null, null, 1],
  ];
  const options: UPlot.Options = {
    ...size(),
    ms: 1,
    padding: [12, 30, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: true, y: false, setScale: false }, points: { size: 8, fill: colour("--accent") } },
    scales: { x: { range: (_, from, to) => (from === to ? [from - 5000, to + 5000] : [from, to]) } },
    axes: [
      { ...axis, grid: { show: false }, space: 84, size: 44, values: stamps },
      {
        ...axis,
        grid: { stroke: colour("--line"), width: 1 },
        space: 44,
        values: (_, ticks) => ticks.map(format.number),
        size: (_, labels) => 18 + 7 * Math.max(2, ...(labels ?? []).map((label) => label.length)),
      },
    ],
    series: [
      {},
      {
        stroke: colour("--accent"),
        fill: colour("--wash"),
        fillTo: (plot) => plot.scales.y?.min ?? 0,
        width: 2,
        points: { show: (plot) => plot.data[0].length <= markedPointsMax, size: 5, fill: colour("--accent") },
      },
    ],
    hooks: {
      setSelect: [
        (plot) => {
          const { left, width } = plot.select;
          if (width > 4) zoomed([Math.floor(plot.posToVal(left, "x")), Math.ceil(plot.posToVal(left + width, "x"))]);
          plot.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
        },
      ],
      setCursor: [
        ({ cursor, data }) => {
          const [time, value] = [data[0][cursor.idx ?? -1], data[1]?.[cursor.idx ?? -1]];
          pointed(time && typeof value === "number" ? `${format.number(value)} at ${format.dateTime(time)}` : "");
        },
      ],
    },
  };
  const plot = new UPlot(options, [[], []], frame);
  new ResizeObserver(() => frame.clientWidth > 0 && plot.setSize(size())).observe(frame);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => plot.redraw());
  return plot;
}
