import { h } from "../lib/dom.js";
import { field, form, input, submitButton } from "../lib/forms.js";
import { problem } from "../lib/widgets.js";

export function signInPage(signIn, why) {
  document.title = "Sign in · Troupe";
  const token = input({ type: "password", name: "token", required: true });
  async function submit() {
    if (/[^ -~]/.test(token.value.trim())) throw new Error("a token has only ASCII letters, digits and signs");
    await signIn(token.value.trim());
  }
  return h("main.sign-in", h(".panel.padded.stack",
    h(".brand", h("img", { src: "icon.svg", alt: "" }), "Troupe"),
    h("h1", "Sign in to the console"),
    why && problem(why),
    h("p.muted", "On the node's machine, this prints a link that signs you in:"),
    h("pre", "troupe console"),
    h(".or", "or"),
    form(submit, field("Token", token, "Any token will do. You see what its role and grants allow."), submitButton("Sign in"))));
}
