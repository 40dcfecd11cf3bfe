// The cue and the feedback, as both windows draw them. Text from a stream, a protocol or a rule file
// is only ever set as text.

const CROSS = "M-30 0H30M0 -30V30";
const ARROW = "M-38 0H34M8 -26L34 0L8 26";
// One arrow, turned, so that the cues differ as little as they can for the eyes.
const SYMBOLS = new Map([
  ["right_hand", [ARROW, 0]], ["feet", [ARROW, 90]], ["left_hand", [ARROW, 180]], ["tongue", [ARROW, 270]],
  ["both_hands", ["M-38 0H38M18 -20L38 0L18 20M-18 -20L-38 0L-18 20", 0]],
  ["rest", ["M-24 0a24 24 0 1 0 48 0a24 24 0 1 0 -48 0Z", 0]],
]);
const SIDES = new Map([["left_hand", -1], ["right_hand", 1]]);
const OTHER_SYMBOL = ["M0 -26L26 0L0 26L-26 0Z", 0];
const INSTRUCTIONS = {
  baseline: ["Relax, and look at the cross"],
  break: ["Break", "You may move and blink"],
  ready: ["Get ready"],
  paused: ["Paused", "You may move and blink"],
  end: ["Finished. Thank you!"],
  lost: ["Not connected to abl_eeg"],
};
const WITH_CROSS = ["waiting", "baseline", "cross", "beep", "imagery"];

export const $ = (id) => document.getElementById(id);
export const percent = (share) => `${Math.round(100 * share)}%`;
export const spoken = (name) => String(name).replaceAll("_", " ");
export const minutes = (seconds) => `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
export const command = (body) => fetch("/command", { method: "POST", body }).catch(() => null);

export function element(tag, className = "", text = "") {
  return Object.assign(document.createElement(tag), { className, textContent: text });
}

export function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const pair of Object.entries(attributes)) node.setAttribute(...pair);
  node.textContent = text;
  return node;
}

export function place(node, from, to) {
  node.style.left = `${100 * from}%`;
  if (to !== undefined) node.style.width = `${100 * (to - from)}%`;
  return node;
}

// Keeps the stage up with the server. Each event holds the parts of the state that have changed.
export function follow(path, onChange) {
  const state = {};
  const events = new EventSource(path);
  const take = (news) => {
    if ("heading" in news) for (const part in state) delete state[part]; // it may be another session
    Object.assign(state, news);
    if (state.ended) events.close();
    if (["heading", "stage", "over", "ended", "lost"].some((part) => part in news)) drawStage(state);
    onChange(state, news);
  };
  events.onmessage = ({ data }) => take({ ...JSON.parse(data), ...state.lost && { lost: false } });
  events.onerror = () => take({ lost: true });
}

function drawStage({ heading, stage, over, ended, lost }) {
  if (over || ended || lost) stage = { name: over || ended ? "end" : "lost" };
  const { name = "waiting", cue, bar, seconds, number } = stage ?? {};
  const [outline, degrees] = name === "cue" ? SYMBOLS.get(cue) ?? OTHER_SYMBOL : [WITH_CROSS.includes(name) ? CROSS : "", 0];
  $("stage").dataset.phase = name;
  $("symbol").replaceChildren(shape("path", { d: outline, transform: `rotate(${degrees})` }));
  $("symbol").setAttribute("class", name === "cue" ? "cue" : outline ? "" : "none");
  const task = cue === "rest" ? "Rest" : cue ? `${heading.imagery ? "Imagine" : "Cue"}: ${spoken(cue)}` : "Trial";
  const [text = "", hint = ""] = name === "cue" ? [task] : INSTRUCTIONS[name] ?? [];
  // No countdown in the baseline, where it would draw the eyes.
  $("instruction").replaceChildren(name === "break" ? `${text} ${minutes(seconds)}` : text, element("small", "", hint));
  // New bars for each cue, or they would glide back from the last trial's answer.
  if (!bar || (name === "cue" && $("bars").dataset.number !== String(number))) $("bars").replaceChildren();
  $("bars").dataset.number = number;
  if (bar) drawBars(heading, bar, cue);
}

function drawBars({ classes: listed, chance, threshold }, { probabilities, label, final }, cue) {
  const side = ([, name]) => SIDES.get(name) ?? 0;
  const classes = [...listed].sort((a, b) => side(a) - side(b));
  const isPair = classes.length === 2; // two classes share one bar, which leans to the likelier
  if (!$("bars").children.length) {
    const ticks = [chance, ...threshold ? [threshold, ...isPair ? [1 - threshold] : []] : []];
    for (const [left, right] of isPair ? [classes] : classes.map((each) => [each])) {
      const track = element("div", "track");
      track.append(element("i", "fill"), ...ticks.map((at) => place(element("i", "tick"), at)));
      $("bars").append(element("span", "", spoken(left[1])), track, element("span", "", right ? spoken(right[1]) : ""));
    }
  }
  const shares = classes.map(([key]) => probabilities[key] ?? chance);
  const chosen = final ? classes.findIndex(([key]) => key === String(label)) : -1;
  const outcome = chosen < 0 ? "undecided" : threshold || !cue ? "" : classes[chosen][1] === cue ? "right" : "wrong";
  $("bars").querySelectorAll(".fill").forEach((fill, row) => {
    place(fill, ...isPair ? [Math.min(shares[1], 0.5), Math.max(shares[1], 0.5)] : [0, shares[row]]);
    fill.className = `fill ${!final ? "" : isPair || row === chosen ? outcome : "undecided"}`;
  });
  $("bars").querySelectorAll("span").forEach((name, at) => name.classList.toggle("chosen", at === (isPair ? chosen : 2 * chosen)));
}
