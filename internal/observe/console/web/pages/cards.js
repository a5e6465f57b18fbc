// The editor for a visual rule. It changes the cards in place, so what it does not show of them is kept.
import { translate } from "../lib/api.js";
import { h, put } from "../lib/dom.js";
import { button, field, input, select } from "../lib/forms.js";
import { icon } from "../lib/icons.js";
import { muted } from "../lib/widgets.js";
import { editingPage } from "./editing.js";

const OPERATORS = {
  GREATER_THAN: "is above", GREATER_OR_EQUAL_THAN: "is at least", MINOR_THAN: "is below", MINOR_OR_EQUAL_THAN: "is at most",
  EQUAL_TO: "is", DIFFERENT_TO: "is not", MATCH: "matches",
};

/** An action's params are an object, or a list of names and values. */
const paramsOf = ({ userParams = {} }) => (Array.isArray(userParams) ? Object.fromEntries(userParams.map((p) => [p.name, p.value])) : userParams);

const isQuantity = (card) => card.sensorData?.dataType?.trim().toLowerCase() === "quantity";

const sensor = (condition, measureName, dataType, more) =>
  ({ type: "SensorCard", sensorData: { measureName, dataType }, conditionList: [{ not: false, ...condition }], ...more });

const CONDITIONS = {
  Attribute: () => sensor({ scope: "OBSERVATION", operator: "GREATER_THAN", parameterValue: "30" }, "temperature", "Quantity"),
  Entity: () => sensor({ scope: "XPATH", parameterName: "id", operator: "EQUAL_TO", parameterValue: "" }, "", "Text"),
  Silence: () => sensor({ scope: "LAST_MEASURE", operator: "GREATER_THAN", parameterValue: "300" }, "temperature", "Quantity", { timeData: { interval: "1" } }),
};

// Each field is its param, its label, and what it holds at first.
const ACTIONS = {
  publishMessage: ["Publish", [["topic", "Topic", "alerts/${id}"], ["payload", "Text, or empty for the event", ""]]],
  SendEmailAction: ["Email", [["mail.to", "To", ""], ["mail.from", "From", ""], ["mail.subject", "Subject", "Alert from ${id}"], ["mail.message", "Message", "${id} needs a look"]]],
  SendSmsMibAction: ["SMS", [["sms.to", "To", ""], ["sms.message", "Message", "${id} needs a look"]]],
  updateAttribute: ["Update the entity", [["name", "Attribute", "alarm"], ["value", "Value", "true"]]],
};

const newAction = (type) => ({ type: "ActionCard", actionData: { type, userParams: ACTIONS[type][1].map(([name, , value]) => ({ name, value })) } });
const newPause = () => ({ type: "TimeCard", configData: { timeType: "timeElapsed" }, timeData: { interval: "60000" } });

export function cardsPage(signal, name, id) {
  // A FIWARE tenant's cards must stay ones that Perseo's clients know.
  const offered = Object.keys(ACTIONS).filter((type) => type !== "publishMessage" || !name.startsWith("fiware/"));
  return editingPage(signal, name, id, { view: "cards", newTitle: "New visual rule", open: (saved, changed) => open(saved, changed, offered) });
}

function open(saved, changed, offered) {
  if (saved && !saved.VR?.cards) throw new Error("this rule was not made from cards; open it from its location's list");
  const visual = saved?.VR ?? { active: 1, cards: [CONDITIONS.Attribute(), newAction(offered[0])] };
  const element = h(".stack", { oninput: changed });

  function change(cards, focus) {
    visual.cards = cards;
    draw();
    [...element.querySelectorAll(focus)].at(-1).querySelector("input, select, button").focus();
    changed();
  }
  function lane(kind, title, about, cards, additions) {
    const frame = (card) => {
      const [name, fields] = face(card);
      const remove = button(icon("cross"), () => change(visual.cards.filter((other) => other !== card), `.${kind} > .actions`), "quiet small", `Remove the card ${name}`);
      return h(".card", { role: "group", "aria-label": name }, h("h3", name), h(".card-fields", fields), remove);
    };
    return h("section.lane", { class: kind }, h("h2", title, " ", muted(about)), cards.map(frame),
      h(".actions", additions.map(([name, make]) => button([icon("plus"), name], () => {
        const card = make();
        change([...visual.cards, card], `.${kind} .card`);
      }, "small"))));
  }
  function draw() {
    const paused = visual.cards.some((card) => card.type === "TimeCard");
    put(element,
      lane("when", "When", "all of these hold", visual.cards.filter((card) => card.type === "SensorCard"), Object.entries(CONDITIONS)),
      lane("then", "Then", "do all of these", visual.cards.filter((card) => card.type !== "SensorCard"),
        [...offered.map((type) => [ACTIONS[type][0], () => newAction(type)]), ...(paused ? [] : [["Pause", newPause]])]));
  }
  draw();
  // The rule's own fields outlast its cards, but not those that other cards might have left out.
  const { text, nosignal, actions, disabled, ...others } = saved ?? {};
  return { element, rule: async (id) => ({ ...others, ...await translate({ ...visual, name: id }) }) };
}

const typed = (label, object, key) =>
  field(label, input({ name: key, value: String(object[key] ?? ""), oninput: ({ target }) => { object[key] = target.value; } }));

const chosen = (label, options, value, set) => field(label, select(options, value, { oninput: ({ target }) => set(target.value) }));

/** Returns a card's name and its fields. */
function face(card) {
  if (card.type === "TimeCard") return ["Pause", typed("Milliseconds between actions for one entity", card.timeData, "interval")];
  if (card.type === "SensorCard") {
    const names = { XPATH: "Entity", LAST_MEASURE: "Silence", USER_PROP: "Comparison" };
    return [names[card.conditionList[0].scope] ?? "Attribute", card.conditionList.map((condition) => conditionFields(card, condition))];
  }
  const [name, fields] = ACTIONS[card.actionData.type];
  const params = paramsOf(card.actionData);
  const list = card.actionData.userParams = [...new Set([...fields.map(([param]) => param), ...Object.keys(params)])].map((name) => ({ name, value: params[name] ?? "" }));
  return [name, fields.map(([, label], i) => typed(label, list[i], "value"))];
}

function conditionFields(card, condition) {
  if (condition.scope === "LAST_MEASURE") {
    return [typed("Attribute", card.sensorData, "measureName"), typed("Silent for, in seconds", condition, "parameterValue"), typed("Again every, in minutes", card.timeData, "interval")];
  }
  const subjects = { XPATH: ["Its id or type", condition, "parameterName"], USER_PROP: ["Compare", condition, "userProp"] };
  return [
    typed(...subjects[condition.scope] ?? ["Attribute", card.sensorData, "measureName"]),
    chosen("Test", Object.entries(OPERATORS), condition.operator, (name) => { condition.operator = name; }),
    typed("Value", condition, "parameterValue"),
    condition.scope === "OBSERVATION" &&
      chosen("As", [["Quantity", "number"], ["Text", "text"]], isQuantity(card) ? "Quantity" : "Text", (type) => { card.sensorData.dataType = type; }),
    field("Not", input({ type: "checkbox", name: "not", checked: condition.not, oninput: ({ target }) => { condition.not = target.checked; } })),
  ];
}
