// `node test/bench/chart.ts` draws the chart in `docs/performance.md` from the results of the last `npm run bench`.
import { readFileSync, writeFileSync } from "node:fs";

const PANELS = {
  appends: "Acknowledged appends, 800 in flight",
  writers: "50 writers, one event each at a time",
  replay: "Replay into a listener",
  group: "A consumer group that acks",
};
const NAMES = { tidelog: "Tidelog", bare: "Bare object", streams: "Durable Streams", nats: "NATS JetStream" };
const [WIDTH, HEIGHT, LABELS, BARS, ROW] = [420, 150, 125, 210, 24];

function panel([name, title], at) {
  const rates = Object.entries(JSON.parse(readFileSync(`dist/bench/${name}.json`, "utf8")));
  const most = Math.max(...rates.map(([, figures]) => figures["events/s"]));
  const bars = rates.map(([contender, { "events/s": rate }], row) => {
    const [y, length] = [ROW * (row + 1), Math.round((BARS * rate) / most)];
    const fill = contender === "tidelog" ? "#0b7285" : "#adb5bd";
    return `<text x="${LABELS - 8}" y="${y}" text-anchor="end">${NAMES[contender]}</text>
<rect x="${LABELS}" y="${y - 13}" width="${length}" height="17" fill="${fill}"/>
<text x="${LABELS + length + 6}" y="${y}">${rate.toLocaleString("en")}</text>`;
  });
  return `<g transform="translate(${16 + WIDTH * (at % 2)} ${64 + HEIGHT * Math.floor(at / 2)})">
<text font-weight="bold">${title}</text>\n${bars.join("\n")}\n</g>`;
}

const TITLE = "Events a second, locally. Longer is better, and each panel has its own scale";
writeFileSync(
  "docs/images/performance.svg",
  `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${2 * WIDTH} ${2 * HEIGHT + 30}" font-family="sans-serif" font-size="13" fill="#212529">
<title>${TITLE}</title>
<rect width="100%" height="100%" fill="#fff"/>
<text x="16" y="28" font-size="15">${TITLE}</text>
${Object.entries(PANELS).map(panel).join("\n")}
</svg>\n`,
);
