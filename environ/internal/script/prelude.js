// The API of a JavaScript aktor, as docs/writing-aktors.md has it, over the functions
// of natives.go. It returns the entry points of the event loop.
(function (host, id, token, config) {
  const { parse, stringify } = JSON;
  const handlers = new Map(); // of requests, by name
  const subscriptions = new Map(); // sets of listeners, by filter
  const responses = new Map(); // what waits for one, by ticket
  const timers = new Map();

  const failure = (status, message, response) => Object.assign(new Error(message), { status, response });
  const explain = (thrown) => String((thrown instanceof Error && thrown.stack) || show(thrown));

  function need(type, value, what) {
    if (typeof value !== type) throw new TypeError(`${what} must be a ${type}, not ${show(value)}`);
    return value;
  }

  function open(json) {
    const response = parse(json);
    if (response.status !== "status.success") throw failure(response.status, response.error, response);
    return response;
  }

  // JSON would turn these into null, and a counter into nothing.
  function finite(key, value) {
    if (typeof value === "number" && !isFinite(value)) throw failure("status.failure.invalid", `${value} cannot be stored`);
    return value;
  }

  const act = (verb, target, name = "", body = "", qos = 0, retain = false) => open(host.act(verb, target, name, body, qos, retain));
  const storage = (name, params) => act("store", "service/storage", name, stringify(params, finite));
  const timeseries = (name, params) => act("store", "service/timeseries", name, stringify(params, finite));

  // Without a limit, it gathers all pages.
  function gather(ask, name, field, params) {
    let all = [];
    for (let after = params.after; ; ) {
      const page = ask(name, { ...params, after });
      all = all.concat(page[field]);
      if (!(after = page.next) || params.limit) return all;
    }
  }

  function subscribe(filter, listener) {
    if (!subscriptions.has(filter)) {
      act("subscribe", filter);
      subscriptions.set(filter, new Set());
    }
    const listeners = subscriptions.get(filter).add(listener);
    return () => {
      if (!listeners.delete(listener) || listeners.size > 0) return;
      subscriptions.delete(filter);
      act("unsubscribe", filter);
    };
  }

  function decode(payload) {
    if (typeof payload !== "string") return new Uint8Array(payload);
    try {
      return parse(payload);
    } catch {
      return payload;
    }
  }

  function encode(payload) {
    if (payload instanceof ArrayBuffer) return new Uint8Array(payload);
    return typeof payload === "string" || payload instanceof Uint8Array ? payload : (stringify(payload) ?? "");
  }

  globalThis.aktor = {
    id,
    token,
    config: parse(config),
    onRequest(name, handler) {
      handlers.set(need("string", name, "the name of a request"), need("function", handler, "its handler"));
    },
    onEvent(type, handler) {
      need("function", handler, "the handler of an event");
      return subscribe("$events/" + need("string", type, "the type of an event"), (payload) => {
        const { params = {}, header = {} } = decode(payload);
        return handler(params, header);
      });
    },
    subscribe(filter, handler) {
      need("function", handler, "the handler of a subscription");
      return subscribe(need("string", filter, "a filter"), (payload, topic) => handler(decode(payload), topic));
    },
    emit(type, params) {
      act("emit", "", need("string", type, "the type of an event"), stringify(params));
    },
    publish(topic, payload, { qos = 1, retain = false } = {}) {
      if (![0, 1, 2].includes(qos)) throw new TypeError("qos must be 0, 1 or 2");
      act("publish", need("string", topic, "a topic"), "", encode(payload), qos, retain);
    },
    request: (address, name, params, { id = "" } = {}) =>
      new Promise((resolve, reject) => {
        const ticket = host.ask(need("string", address, "an address"), need("string", name, "the name of a request"), stringify(params) ?? "", id);
        if (typeof ticket === "string") open(ticket);
        responses.set(ticket, { resolve, reject });
      }),
    stop() {
      aktor.request("service/environ", "aktor_stop").catch((thrown) => console.error(thrown));
    },
    storage: {
      get: (key) => storage("get", { key }).value,
      set: (key, value) => void storage("set", { key, value }),
      delete: (key) => void storage("delete", { key }),
      keys: (prefix) => gather(storage, "keys", "keys", { prefix }),
    },
    timeseries: {
      append: (series, value, time) => void timeseries("append", { series, value, time }),
      range: (series, span) => gather(timeseries, "range", "points", { ...span, series }),
      aggregate: (series, span) => timeseries("aggregate", { ...span, series }).buckets,
      retain: (series, length) => void timeseries("retain", { series, for: length }),
      list: () => timeseries("list", {}).series,
      drop: (series) => void timeseries("drop", { series }),
    },
  };

  const timer = (repeats) => (callback, delay, ...args) => {
    need("function", callback, "the callback of a timer");
    const id = host.arm(Number(delay), repeats);
    timers.set(id, { callback, args, repeats });
    return id;
  };
  globalThis.setTimeout = timer(false);
  globalThis.setInterval = timer(true);
  globalThis.clearTimeout = globalThis.clearInterval = (id) => void (timers.delete(id) && host.disarm(id));
  globalThis.queueMicrotask = (callback) => void Promise.resolve().then(callback);
  globalThis.require = (name) => {
    throw new Error(`cannot require ${name}: a JavaScript aktor is one file; bundle it, or start it with the interpreter node`);
  };

  // What a script parses is often a caller's, who could otherwise bring it down.
  JSON.parse = (text, reviver) => {
    const why = host.misfit((text = `${text}`));
    if (why) throw new RangeError(why);
    return parse(text, reviver);
  };

  function show(value) {
    if (value instanceof Error) return value.stack;
    try {
      return (typeof value === "object" && stringify(value, (_, inner) => (inner instanceof Error ? String(inner) : inner))) || String(value);
    } catch {
      return Object.prototype.toString.call(value);
    }
  }

  const printer = (level) => (...values) => {
    if (typeof values[0] === "string" && values.length > 1) {
      values[0] = values[0].replace(/%[sdifjoO]/g, (mark) => (values.length > 1 ? show(values.splice(1, 1)[0]) : mark));
    }
    host.log(level, values.map(show).join(" "));
  };
  globalThis.console = { debug: printer("debug"), log: printer("info"), info: printer("info"), warn: printer("warn"), error: printer("error") };

  function succeed(call, result) {
    result = result?.toJSON?.() ?? result;
    const joins = result === undefined || (typeof result === "object" && !Array.isArray(result));
    host.answer(call, stringify({ ...(joins ? result : { value: result }), status: "status.success" }));
  }

  function fail(call, name, thrown) {
    const chosen = typeof thrown?.status === "string" && thrown.status.startsWith("status.failure");
    if (!chosen) host.log("error", `the request ${name} failed: ${explain(thrown)}`);
    host.answer(call, stringify({ status: chosen ? thrown.status : "status.failure", error: String(thrown?.message ?? show(thrown)) }));
  }

  const isPromise = (value) => typeof value?.then === "function";

  return {
    explain,
    request(call, name, json) {
      try {
        if (!handlers.has(name) && name !== "stop") {
          throw failure("status.failure.not_found", `${id} has no operation ${stringify(name)}; it has: ${[...handlers.keys()].sort().join(", ") || "none"}`);
        }
        const { params, header } = parse(json);
        const result = handlers.get(name)?.(params, header);
        if (!isPromise(result)) return succeed(call, result);
        Promise.resolve(result)
          .then((result) => succeed(call, result))
          .catch((thrown) => fail(call, name, thrown));
      } catch (thrown) {
        fail(call, name, thrown);
      }
    },
    message(call, filters, topic, payload) {
      const done = () => succeed(call);
      const pending = filters.flatMap((filter) => [...(subscriptions.get(filter) ?? [])].map((listener) => listener(payload, topic))).filter(isPromise);
      if (pending.length === 0) return done();
      Promise.all(pending).then(done, (thrown) => host.fault(call, explain(thrown)));
    },
    response(ticket, json) {
      const { resolve, reject } = responses.get(ticket);
      responses.delete(ticket);
      try {
        resolve(open(json));
      } catch (thrown) {
        reject(thrown);
      }
    },
    timer(id) {
      const { callback, args, repeats } = timers.get(id) ?? {};
      if (!repeats) timers.delete(id);
      callback?.(...args);
    },
  };
});
