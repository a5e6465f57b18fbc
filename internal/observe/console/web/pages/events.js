// The messages on a topic filter, as they come.
import { watch } from "../lib/api.js";
import { h, patch, put } from "../lib/dom.js";
import { count, number, sentence, timeOfDay } from "../lib/format.js";
import { button, input, submitButton } from "../lib/forms.js";
import { jsonBlock, jsonLine } from "../lib/json.js";
import { successive } from "../lib/live.js";
import { href, traceLink } from "../lib/route.js";
import { badge, empty, heading, muted, panel, state } from "../lib/widgets.js";

const KEPT = 200;
const MOST_TOPICS = 200;
const DRAW_EVERY = 250;
// The console's own questions would be most of these, and are shown only to who asks for them by name.
const CALLS = /\/:(request\/|response$)/;

export function eventsPage(signal, first = "#") {
  const filter = input({ name: "filter", value: first, required: true, "aria-label": "Topic filter", class: "long code" });
  const status = h(".actions");
  const topicList = h("div");
  const messageList = h("ul.messages");
  const pause = button("Pause", () => {
    paused = !paused;
    put(pause, paused ? "Resume" : "Pause");
    draw();
  });
  const nextWatch = successive(signal);
  let feed, paused = false, serial = 0;

  function follow(topic) {
    filter.value = topic;
    const own = feed = { topic, messages: [], topics: new Map(), seen: 0, missed: 0, link: null, dirty: true };
    watch([topic], nextWatch(), {
      message: (message) => (topic.includes(":re") || !CALLS.test(message.topic)) && take(own, { ...message, key: String(++serial), time: Date.now() }),
      missed: (n) => Object.assign(own, { missed: own.missed + n, dirty: true }),
      state: (link) => Object.assign(own, { link, dirty: true }),
    });
  }
  function choose(topic) {
    history.replaceState(null, "", href("events", topic));
    follow(topic);
  }
  function draw() {
    feed.dirty = false;
    patch(status, [muted(count(feed.seen, "message")), feed.missed > 0 && badge(`${number(feed.missed)} missed`, "warn"),
      state(feed.link === "live" ? "connected" : feed.link ? "disconnected" : "connecting")]);
    if (paused) return;
    patch(topicList, showTopics(feed, choose));
    patch(messageList, showMessages(feed));
  }
  follow(first);
  const timer = setInterval(() => feed.dirty && draw(), DRAW_EVERY);
  signal.addEventListener("abort", () => clearInterval(timer));
  draw();

  const onsubmit = (event) => {
    event.preventDefault();
    choose(filter.value.trim());
  };
  return [
    heading("Live events", { about: "+ stands for one level of a topic, and # for all below.", actions: h("form.actions", { onsubmit }, filter, submitButton("Watch"), pause) }),
    h(".columns.aside-first", panel("Topics", topicList), panel("Messages", messageList, status)),
  ];
}

function take(feed, message) {
  if (feed.messages.push(message) > KEPT) feed.messages.shift();
  if (feed.topics.has(message.topic) || feed.topics.size < MOST_TOPICS) feed.topics.set(message.topic, (feed.topics.get(message.topic) ?? 0) + 1);
  feed.seen++;
  feed.dirty = true;
}

const showTopics = ({ topic, topics }, choose) => h("ul.topics",
  topic !== "#" && h("li", button("All topics", () => choose("#"), "quiet")),
  topic === "#" && topics.size === 0 && h("li.more", "Each topic is listed once it has had a message."),
  [...topics.keys()].sort().map((name) => h("li", { "data-key": name }, button([h("code", name), muted(number(topics.get(name)))], () => choose(name), "quiet"))));

function showMessages({ topic, messages, link }) {
  if (messages.length > 0) return messages.toReversed().map((message) => (message.row ??= row(message)));
  if (link instanceof Error) return h("li", empty("lock", "Cannot watch this", sentence(link.message)));
  return h("li", empty("events", `Waiting for a message on ${topic}`, "Messages show here as they come. Have a device publish one, or do it yourself:",
    { command: "mosquitto_pub -u ID -P TOKEN -t TOPIC -m '{\"temperature\": 21}'" }));
}

/** A row is made once, and its whole payload only when it is unfolded. */
function row({ key, topic, time, payload, base64, retained }) {
  const stamped = /\/:(event|request)\/|\/:response$|^\$events\//.test(topic) && typeof payload?.header?.correlator === "string";
  const whole = h("div");
  const unfold = () => whole.firstChild || put(whole, base64 ? h("pre", base64) : jsonBlock(payload ?? ""), stamped && h("p", traceLink(payload.header.correlator)));
  return h("li", { "data-key": key }, h("details",
    h("summary", { onclick: () => { unfold(); } },
      h("time", timeOfDay(time)),
      h("span", h("code.topic", topic), " ", retained && badge("retained")),
      base64 ? muted("binary, as Base64") : jsonLine((stamped && payload.params) || (payload ?? ""))),
    whole));
}
