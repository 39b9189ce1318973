// The field in which a name or a key is given, and the dialog that asks for one.

import { $, h, patch } from "./dom.js";
import { ask, form, hasName, prompt } from "./identity.js";
import { redraw, state } from "./state.js";
import { button } from "./widgets.js";

export function nameField() {
  const keyOnly = state.lobby?.private;
  // The screen may be a projector's, so whatever could be a key is hidden as it goes in.
  const secret = keyOnly || /(^|\W)key[-_]|[a-z0-9]{20}/i.test(form.text);
  const oninput = ({ target }) => {
    form.text = target.value;
    redraw();
  };
  return h("label.field",
    keyOnly ? "Your key" : "Your name",
    h("input", {
      type: secret ? "password" : "text",
      placeholder: keyOnly ? "Paste your key here" : "A name, or your key",
      autocomplete: "off",
      autocapitalize: "off",
      spellcheck: "false",
      maxlength: 300,
      value: form.text,
      oninput,
    }));
}

function cancelName() {
  if (hasName()) form.text = "";
  prompt(null);
}

export function drawNameDialog() {
  const dialog = $("dialog");
  const open = form.asking !== null;
  const onsubmit = (event) => {
    event.preventDefault();
    if (form.text.trim()) ask(form.request);
  };
  patch(dialog, open && h("form.stack", { onsubmit },
    h("h2", { id: "asking" }, "Who is playing?"),
    form.asking && h("p.fault", { role: "alert" }, form.asking),
    nameField(),
    h("div.pair", button("Cancel", cancelName), h("button.primary", "Continue"))));
  dialog.oncancel = cancelName;
  if (open && !dialog.open) dialog.showModal();
  if (!open && dialog.open) dialog.close();
}
