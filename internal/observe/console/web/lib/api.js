// The node's public operations, as the user who has signed in.
import { parse } from "./json.js";

const KEY = "troupe.token";

/** Who has signed in. `onend` is called when the node no longer takes the token. */
export const session = {
  caller: null,
  onend: () => {},
  get token() { return sessionStorage.getItem(KEY) ?? ""; },
  set token(token) { token ? sessionStorage.setItem(KEY, token) : sessionStorage.removeItem(KEY); },
};

/** Whether the user has one of the roles. The node decides; this only hides what it would refuse. */
export const may = (...roles) => session.caller.role === "system" || roles.includes(session.caller.role);

class Failure extends Error {
  constructor(response) {
    super(response.error);
    this.response = response;
    this.status = response.status;
  }
}

export const isMissing = (error) => /\.(not_found|no_such_aktor)$/.test(error.status);

async function send(path, { token = session.token, ...options }) {
  let answer;
  try {
    answer = await fetch(path, { ...options, headers: token ? { Authorization: `Bearer ${token}` } : {} });
  } catch (error) {
    throw options.signal?.aborted ? error : new Failure({ status: "unreachable", error: "the node does not answer" });
  }
  if (answer.status === 401 && session.caller && token === session.token) session.onend();
  return answer;
}

async function read(answer) {
  const json = answer.headers.get("Content-Type")?.startsWith("application/json");
  const response = json ? parse(await answer.text()) : { error: `the answer was HTTP ${answer.status}, and not the node's` };
  Object.defineProperty(response, "stamped", { value: answer.headers.get("Correlator") });
  if (!answer.ok || !json) throw new Failure(response);
  return response;
}

/** Runs an operation. The response's `stamped` is the correlator that the request was given. */
export async function call(address, name, params = {}, options = {}) {
  // Its slashes are escaped too, or the browser would resolve a level called "..".
  const path = `../v1/${encodeURIComponent(address)}/:request/${name}`;
  return read(await send(path, { method: "POST", body: JSON.stringify(params), ...options }));
}

/** Returns the plain rule that a visual one stands for, which has the cards under "VR". */
export async function translate(visual) {
  return (await read(await send("../admin/translate", { method: "POST", body: JSON.stringify(visual) }))).data;
}

/** Trades the code of a sign-in link for its token. */
export async function redeem(code) {
  return (await read(await send("session", { method: "POST", body: JSON.stringify({ code }), token: "" }))).token;
}

/**
 * Follows topic filters until the signal aborts, and connects again after a break. It is not an EventSource,
 * which could carry the token only in its URL. `state` is told "live", or the Failure that stopped it.
 */
export async function watch(filters, signal, { message, state = () => {}, missed = () => {} }) {
  while (!signal.aborted) {
    try {
      const answer = await send(`../v1/watch?${new URLSearchParams(filters.map((filter) => ["topic", filter]))}`, { signal });
      if (!answer.ok) await read(answer);
      state("live");
      for await (const event of events(answer.body)) {
        const data = event.match(/^data: (.*)/ms)?.[1];
        if (event.startsWith("event: missed")) missed(Number(data));
        else if (data) message(parse(data));
      }
      throw new Error("the stream ended");
    } catch (error) {
      if (signal.aborted) return;
      state(error);
      if (/\.(invalid|unauthorized)$/.test(error.status)) return;
    }
    await new Promise((resolve) => setTimeout(resolve, 2000));
  }
}

async function* events(body) {
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = "", chunk; !(chunk = await reader.read()).done;) {
    const whole = (rest + chunk.value).split("\n\n");
    rest = whole.pop();
    yield* whole;
  }
}
