// Where rules are tried: a sample event, what `explain` says of it as one types, and a way to send it for real.
import { call, watch } from "../lib/api.js";
import { h, patch, put } from "../lib/dom.js";
import { sentence } from "../lib/format.js";
import { button, field, input, jsonEditor } from "../lib/forms.js";
import { icon } from "../lib/icons.js";
import { highlight, isObject, jsonLine, parseObject, pretty } from "../lib/json.js";
import { debounce, successive } from "../lib/live.js";
import { link } from "../lib/route.js";
import { chips, errorText, muted, notice, padded, panel, problem } from "../lib/widgets.js";

const FIRST_SAMPLE = '{\n  "id": "attic",\n  "temperature": 34\n}';
const MOST_VERDICTS = 100;

/** `draft`, if given, promises the `id` and `rule` to explain in place of the saved ones, or why there are none. */
export function bench(signal, name, draft) {
  const address = `location/${name}`;
  const kept = `troupe.sample.${name}`;
  const last = JSON.parse(sessionStorage.getItem(kept)) ?? { event: FIRST_SAMPLE, topic: "" };
  const changed = debounce(explain);
  const sample = jsonEditor("event", last.event, { rows: 5, oninput: changed });
  const topic = input({ name: "topic", value: last.topic, placeholder: "none", oninput: changed });
  const verdicts = h(".verdicts", { "aria-live": "polite" });
  const outcome = h(".trouble.outcome", { role: "status" });
  let round = 0;

  async function explain() {
    const mine = ++round;
    let shown;
    try {
      sessionStorage.setItem(kept, JSON.stringify({ event: sample.value, topic: topic.value }));
      const params = { ...await draft?.(), event: parseObject(sample.value, "The event"), topic: topic.value.trim() };
      shown = showVerdicts((await call(address, "explain", params, { signal })).rules, name, Boolean(draft));
    } catch (error) {
      shown = verdict("bad", "cross", "Cannot be tried", sentence(error.message));
    }
    if (mine === round) patch(verdicts, shown);
  }
  async function send() {
    const event = parseObject(sample.value, "The event");
    put(outcome, showOutcome(await call(address, "ingest", { event }).catch((error) => (error.response?.fired ? error.response : Promise.reject(error)))));
  }
  const nextWatch = successive(signal);
  async function capture() {
    const filters = topic.value.trim() ? [topic.value.trim()] : (await call(address, "describe")).topics;
    if (filters.length === 0) return put(outcome, notice("plain", "This location subscribes to no topic. Type one above, or add some in its settings."));
    put(outcome, notice("plain", h("p", "Waiting for a message on ", chips(filters))));
    watch(filters, nextWatch(), {
      state: (link) => link instanceof Error && put(outcome, problem(link)),
      message({ payload, ...message }) {
        nextWatch();
        sample.value = pretty(isObject(payload) ? payload : { value: payload });
        topic.value = message.topic;
        put(outcome);
        explain();
      },
    });
  }

  queueMicrotask(explain);
  const fields = [field("Event", sample), field("Topic", topic, "For rules that look at ?topic. It is not sent.")];
  const sending = [h(".actions", button("Catch a real one", capture), button("Send it to the saved rules", send)), outcome];
  const element = draft
    ? panel("Try it as you type", padded(h(".stack", verdicts, fields, sending)))
    : h(".columns", panel("Sample", padded(h(".stack", fields, sending))), panel("What each rule would do", padded(verdicts)));
  return { element, changed };
}

const verdict = (tone, picture, title, why) => h(".verdict", { class: tone }, icon(picture), h("div", h("strong", title), h("p", why)));

/** A reason often ends in bindings or a pattern. */
function reason(why) {
  const [, words, json] = why.match(/^(.*? (?:with|matches) )(\{".*)$/s) ?? [null, why];
  return [sentence(words), json && h("code.json", highlight(json))];
}

function showVerdicts(rules, name, isDraft) {
  if (rules.length === 0) return muted("There are no rules to try. ", link("Write the first", "locations", name, "rule"), ".");
  return [
    rules.toSorted((a, b) => b.fired - a.fired).slice(0, MOST_VERDICTS).map(({ id, fired, why }) =>
      verdict(fired ? "good" : "plain", fired ? "check" : "cross", `${isDraft ? "This rule" : id} would ${fired ? "fire" : "not fire"}`, reason(why))),
    rules.length > MOST_VERDICTS && muted(`And ${rules.length - MOST_VERDICTS} more.`),
  ];
}

function showOutcome({ fired, values, failures = [], stamped }) {
  return notice(failures.length ? "warn" : fired.length ? "good" : "plain",
    h("p", fired.length ? ["Fired ", chips(fired)] : "No rule fired.", " ", link("Follow its trace", "traces", stamped)),
    values.length > 0 && h("p", "Scripts gave ", jsonLine(values)),
    failures.map((failure) => errorText(`${failure.rule}, in its ${failure.in}: ${failure.error}`)));
}
