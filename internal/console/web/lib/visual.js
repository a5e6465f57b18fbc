// Visual rules, in Perseo's format. A rule is stored as the plain one that its cards stand for, with the cards under
// "VR". The translation is that of the node's /m2m/vrules, which serves only FIWARE tenants and cannot try a draft;
// a test holds the two to the same result.

export const OPERATORS = {
  GREATER_THAN: [">", "is above"], GREATER_OR_EQUAL_THAN: [">=", "is at least"],
  MINOR_THAN: ["<", "is below"], MINOR_OR_EQUAL_THAN: ["<=", "is at most"],
  EQUAL_TO: ["=", "is"], DIFFERENT_TO: ["!=", "is not"], MATCH: ["regexp", "matches"],
};

const flatten = (text) => String(text ?? "").replace(/\$\{[^}]*\}/g, (name) => name.replaceAll(".", "__"));

const ACTIONS = {
  SendEmailAction: (p) => ({
    type: "email", template: flatten(p["mail.message"]) || undefined,
    parameters: { to: flatten(p["mail.to"]), from: flatten(p["mail.from"]), subject: flatten(p["mail.subject"]) },
  }),
  SendSmsMibAction: (p) => ({ type: "sms", template: flatten(p["sms.message"]) || undefined, parameters: { to: flatten(p["sms.to"]) } }),
  updateAttribute: (p) => ({ type: "update", parameters: { name: p.name, value: p.value, actionType: p.actionType } }),
  // Perseo has no such card.
  publishMessage: (p) => ({ type: "publish", parameters: { topic: flatten(p.topic), payload: flatten(p.payload) || undefined } }),
};

/** An action's params are an object, or a list of names and values. */
export const paramsOf = ({ userParams = {} }) => (Array.isArray(userParams) ? Object.fromEntries(userParams.map((p) => [p.name, p.value])) : userParams);

export const isQuantity = (card) => card.sensorData?.dataType?.trim().toLowerCase() === "quantity";

export function translate(visual) {
  const cards = (type) => visual.cards.filter((card) => card.type === type);
  const conditions = cards("SensorCard").flatMap((card) => card.conditionList.map((condition) => ({ ...condition, card })));
  const { LAST_MEASURE: silences = [], test: tests = [] } = Object.groupBy(conditions, ({ scope }) => (scope === "LAST_MEASURE" ? scope : "test"));
  const interval = String(cards("TimeCard").at(-1)?.timeData.interval ?? "") || undefined;
  const actions = cards("ActionCard").map(({ actionData }) => ({ ...ACTIONS[actionData.type](paramsOf(actionData)), interval }));
  if (actions.length === 0) throw new Error("add a card that says what to do");
  if (silences.length > 1) throw new Error("a rule can watch for only one silence");
  return {
    name: visual.name,
    ...(silences.length ? { nosignal: noSignal(silences[0], tests) } : { text: `select * from pattern [every ev=iotEvent(${tests.map(term).join(" and ")})]` }),
    action: actions.length === 1 ? actions[0] : actions,
    disabled: ["0", "false"].includes(String(visual.active)) || undefined,
    VR: visual,
  };
}

function subject({ scope, userProp, parameterName, card }) {
  if (scope === "USER_PROP") return userProp;
  return "${" + (scope === "XPATH" ? parameterName : card.sensorData.measureName) + "}";
}

function term(test) {
  const numeric = test.scope !== "USER_PROP" && test.operator !== "MATCH" && isQuantity(test.card);
  const comparison = `(${operand(subject(test), numeric)} ${OPERATORS[test.operator][0]} ${operand(String(test.parameterValue ?? ""), numeric)})`;
  return test.not ? `(not ${comparison})` : comparison;
}

/** Writes a ${name} or a constant so that it can be nothing else in EPL. */
function operand(text, numeric) {
  if (text.startsWith("${")) {
    const name = flatten(text).match(/^\$\{([^`\n\r]+)\}$/)?.[1];
    if (!name) throw new Error(text === "${}" ? "name the attribute to test" : `${text} is no name of an attribute`);
    return numeric ? `cast(cast(\`${name}\`?, String), double)` : `cast(\`${name}\`?, String)`;
  }
  if (!numeric) return `"${text.replace(/[\\"\n\r\t]/g, (c) => JSON.stringify(c).slice(1, -1))}"`;
  if (!/^-?\d+(\.\d+)?([eE][-+]?\d+)?$/.test(text.trim())) throw new Error(`"${text}" is no number; compare it as text`);
  return text.trim();
}

const NARROWING = { "${id} EQUAL_TO": "id", "${id} MATCH": "idRegexp", "${type} EQUAL_TO": "type" };

function noSignal({ card, parameterValue }, tests) {
  if (!(card.timeData.interval >= 1)) throw new Error("a silence is reported again after 1 minute at the soonest");
  const trigger = { checkInterval: String(card.timeData.interval), attribute: card.sensorData.measureName, reportInterval: String(parameterValue) };
  for (const test of tests) {
    const key = NARROWING[`${subject(test)} ${test.operator}`];
    if (!key || trigger[key] || test.not) throw new Error('beside a silence, cards can only say what the id "is" or "matches", and what the type "is"');
    trigger[key] = String(test.parameterValue);
  }
  return trigger;
}
