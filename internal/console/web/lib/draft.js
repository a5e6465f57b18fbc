// Explains a rule that is not saved. An operator's event may carry the rule to run, as "evaluate!".
import { call } from "./api.js";
import { isObject } from "./json.js";

const CARRIED = "evaluate!";
const TOPIC = "topic!";

/** Returns `fired` and `why`. */
export async function explainDraft(address, rule, event, topic, options) {
  // On a topic the carried rule would be plain data, so the topic goes in the event, where the pattern binds it.
  if (topic && isObject(rule.when)) {
    const when = isObject(rule.when.pattern) ? rule.when : { pattern: rule.when };
    rule = { ...rule, when: { ...when, pattern: { ...when.pattern, [TOPIC]: "?topic" } } };
    event = { ...event, [TOPIC]: topic };
  }
  const { rules: [{ fired, why }] } = await call(address, "explain", { event: { ...event, [CARRIED]: rule } }, options);
  if (rule.schedule) return { fired, why: why.replace(/^the event matches(, with \{\})?/, "its time comes by its schedule, whatever the event") };
  return { fired, why: fired && why.includes(CARRIED) ? "the event matches" : why };
}
