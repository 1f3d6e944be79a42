// Questions and notices. Text reaches the page only as text nodes.

const one = (selector, within = document) => within.querySelector(selector);
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

function notify(text, { isError = false } = {}) {
  const close = make("button", { className: "quiet", onclick: () => notice.remove() }, "Dismiss");
  const className = isError ? "notice error" : "notice";
  const notice = make("div", { className }, make("span", {}, text), close);
  one("#notices").append(notice);
  if (!isError) setTimeout(() => notice.remove(), 5000);
}

// What went wrong stays in sight until the next attempt, and for as long as an upload runs.
function clearNotices() {
  if (one("#uploads").hidden) one("#notices").replaceChildren();
}

function complain(attempt, failure) {
  notify(`Could not ${attempt}: ${failure.message}.`, { isError: true });
}

// Gives the label of the button that was chosen, or "". If `act` fails, the dialog says why and stays.
function ask(title, content, labels, act = () => {}) {
  const flaw = make("p", { className: "flaw", role: "alert" });
  const buttons = labels.map((label) => make("button", { value: label }, label));
  const cancel = make("button", { type: "button", className: "quiet" }, "Cancel");
  const row = make("div", { className: "buttons" }, ...buttons, cancel);
  const form = make("form", {}, make("h2", {}, title), ...content, flaw, row);
  const dialog = make("dialog", { ariaLabel: title }, form);
  buttons[0].className = "primary";
  cancel.onclick = () => dialog.close();
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (form.ariaBusy) return;
    form.ariaBusy = "true";
    try {
      await act();
      dialog.close(event.submitter.value);
    } catch (failure) {
      flaw.textContent = `That did not work: ${failure.message}.`;
    }
    form.ariaBusy = null;
  };
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue);
    };
  });
}

// `act` is spared a name that was not edited, since the field drops any line break that it has.
function askName(title, label, name, act) {
  const input = make("input", { value: name, required: true, ariaLabel: "Name", autocapitalize: "off" });
  const shown = input.value;
  const answer = ask(title, [input], [label], () => input.value === shown || act(input.value));
  input.setSelectionRange(0, shown.lastIndexOf(".") > 0 ? shown.lastIndexOf(".") : shown.length);
  return answer;
}

// Gives the href of a folder other than those `leftOut`, or null.
async function askFolder(title, start, leftOut) {
  const { root } = one("main").dataset;
  const place = make("p", { className: "place" });
  const list = make("div", { className: "folders" });
  const link = (href, name) => make("button", { type: "button", onclick: () => open(href, true) }, name);
  const isOffered = (href) => href.endsWith("/") && !leftOut.some((each) => isSame(each, href));
  let current = start;

  async function open(href, takesFocus) {
    try {
      const [, ...members] = await propfind(href, 1, "resourcetype");
      const named = members.filter(([each]) => isOffered(each)).map(([each]) => [each, lastName(each)]);
      named.sort((a, b) => a[1].localeCompare(b[1], undefined, { numeric: true }));
      current = href;
      place.textContent = decodeURIComponent(`Drive/${href.slice(root.length)}`);
      list.replaceChildren(...(href === root ? [] : [link(parentOf(href), "‹ Up")]));
      for (const each of named) list.append(link(...each));
      if (takesFocus) list.firstChild?.focus();
    } catch (failure) {
      place.textContent = `Could not open that folder: ${failure.message}.`;
    }
  }

  await open(start);
  return (await ask(title, [place, list], ["Move here"])) ? current : null;
}
