// Signs in, and then shows the page that the fragment names.
import { call, redeem, session } from "./lib/api.js";
import { put } from "./lib/dom.js";
import { signInPage } from "./pages/sign-in.js";
import { shell } from "./shell.js";

const app = document.getElementById("app");
const otherTabs = new BroadcastChannel("troupe");
let signedIn = new AbortController();

async function signIn(token) {
  const caller = await call("service/cluster", "whoami", {}, { token });
  Object.assign(session, { token, caller });
  signedIn.abort();
  signedIn = new AbortController();
  put(app, shell(signedIn.signal, () => {
    otherTabs.postMessage({ leaving: token });
    signOut();
  }));
}

function signOut(why) {
  Object.assign(session, { token: "", caller: null });
  showSignIn(why);
}

function showSignIn(why) {
  signedIn.abort();
  put(app, signInPage(signIn, why));
  app.querySelector("input").focus();
}

session.onend = () => signOut(new Error("the node no longer takes your token; sign in again"));

// A token is kept only for as long as its tab, so a new tab asks those that are open.
otherTabs.onmessage = ({ data }) => {
  if (data.asking && session.caller && session.token) otherTabs.postMessage({ token: session.token });
  else if (data.token && !session.caller && !session.token) signIn(data.token).catch(signOut);
  else if (data.leaving && data.leaving === session.token) signOut();
};

const linkCode = () => location.hash.match(/^#code=(.*)/)?.[1];

async function start() {
  const code = linkCode();
  let refusal;
  if (code) {
    history.replaceState(null, "", "#/");
    await redeem(code).then((token) => { session.token = token; }, (error) => { refusal = error; });
  }
  try {
    await signIn(session.token); // without one, a node that lets anybody in still says who we are
  } catch (error) {
    const refused = /unauthorized/.test(error.status);
    if (!refused) return showSignIn(error);
    signOut(refusal ?? (session.token && error));
    otherTabs.postMessage({ asking: true });
  }
}

addEventListener("hashchange", () => linkCode() && start());
start();
