// What the buttons do. After a change, the server draws the page again.

const DATES = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

async function redraw() {
  try {
    const { response } = await dav("GET", location.href, { type: "document" });
    const hadFocus = document.activeElement.matches("body, main, main *");
    one("main").replaceWith(one("main", response));
    wire();
    if (hadFocus) one("main").focus({ preventScroll: true });
  } catch (failure) {
    complain("show the folder as it is now", failure);
  }
}

function wire() {
  for (const time of all("time")) time.textContent = DATES.format(new Date(time.dateTime));
  for (const form of all("form.tags")) wireTags(form);
  showSelection();
}

const picked = () => all("tbody :checked").map((box) => box.closest("tr").dataset);

// What a button is about: the thing whose page or row it is on, or else the rows that are ticked.
const subjects = (button) => (button.closest("[data-href]") ? [button.closest("[data-href]").dataset] : picked());
const described = (things) => (things.length === 1 ? `“${things[0].name}”` : counted(things.length, "item"));

function showSelection() {
  const bar = one(".selection");
  if (!bar) return;
  const { length } = picked();
  bar.hidden = !length;
  one("output", bar).value = `${length} selected`;
  one("[data-action=rename]", bar).hidden = length !== 1;
  const isAll = length === all("tbody tr").length;
  Object.assign(one("[data-all]"), { checked: isAll, indeterminate: length > 0 && !isAll });
}

// Gives the number for which `act` worked.
async function forEach(things, verb, act) {
  let done = 0;
  for (const thing of things) {
    await act(thing).then(() => done++, (failure) => complain(`${verb} “${thing.name}”`, failure));
  }
  return done;
}

// A thing's own page is gone once the thing has left its path.
function goOn(button, href) {
  return button.closest("[data-subject]") ? location.replace(href) : redraw();
}

function choose(properties) {
  const input = make("input", { type: "file", ...properties });
  input.onchange = () => upload(Promise.resolve(chosenFiles(input.files)));
  input.click();
}

async function restore({ href, original, name }, overwrite) {
  try {
    await moveTo(`${href}?restore`, original, overwrite);
  } catch (failure) {
    if (failure.status !== 412) return complain(`restore “${name}”`, failure);
    const text = make("p", {}, "What has that name now will go to the trash.");
    if (await ask(`“${name}” is already there`, [text], ["Replace"])) await restore({ href, original, name }, true);
    return;
  }
  await redraw();
  notify(`Restored “${name}”.`);
}

const actions = {
  chooseFiles: () => choose({ multiple: true }),
  chooseFolder: () => choose({ webkitdirectory: true }),
  restore: (button) => restore(subjects(button)[0], false),
  revert: (button) => restore(subjects(button)[0], true),

  async newFolder() {
    const create = (name) => dav("MKCOL", childOf(one("main").dataset.here, name));
    if (await askName("New folder", "Create", "", create)) await redraw();
  },

  async rename(button) {
    const [{ href, name }] = subjects(button);
    let destination = href;
    const act = (wanted) => wanted === name || moveTo(href, (destination = childOf(parentOf(href), wanted)));
    if (await askName(`Rename “${name}”`, "Rename", name, act)) await goOn(button, `${destination}?view=details`);
  },

  async move(button) {
    const things = subjects(button);
    const folder = await askFolder(`Move ${described(things)}`, parentOf(things[0].href), things.map((each) => each.href));
    const moving = folder ? things.filter((each) => parentOf(each.href) !== folder) : [];
    const done = await forEach(moving, "move", (each) => moveTo(each.href, childOf(folder, each.name)));
    if (done) await goOn(button, folder);
    if (done) notify(`Moved ${done === moving.length ? described(moving) : counted(done, "item")}.`);
  },

  async remove(button) {
    const things = subjects(button);
    const text = make("p", {}, "You can restore from the trash for a while.");
    if (!(await ask(`Delete ${described(things)}?`, [text], ["Delete"]))) return;
    if (await forEach(things, "delete", (each) => dav("DELETE", each.href))) await goOn(button, parentOf(things[0].href));
  },

  addTag({ form }) {
    one("ul", form).append(one("template", form).content.cloneNode(true));
    one("li:last-of-type input", form).focus();
    form.oninput();
  },

  dropTag(button) {
    const { form } = button;
    button.closest("li").remove();
    form.oninput();
    one("button.primary", form).focus();
  },

  async copy(button) {
    getSelection().selectAllChildren(button.previousElementSibling);
    // The newer way is withheld from pages that come without TLS.
    if (document.execCommand("copy")) notify("Copied.");
  },
};

addEventListener("click", ({ target }) => {
  const button = target.closest("[data-action]");
  if (button) actions[button.dataset.action](button);
});

addEventListener("change", ({ target }) => {
  if (target.matches("[data-all]")) for (const box of all("tbody [type=checkbox]")) box.checked = target.checked;
  showSelection();
});

addEventListener("keydown", (event) => {
  const isTyping = event.target.matches("input:not([type=checkbox]), textarea, select, dialog *");
  if (isTyping || event.ctrlKey || event.metaKey || event.altKey) return;
  const shortcut = { F2: "rename", Delete: "remove" }[event.key];
  if (shortcut) one(`.selection:not([hidden]) [data-action=${shortcut}]:not([hidden])`)?.click();
  if (event.key === "/") {
    event.preventDefault();
    one("[type=search]").focus();
  }
});

for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault(); // Or the browser would leave the page, to show the file.
    const isWelcome = "droppable" in one("main").dataset;
    event.dataTransfer.dropEffect = isWelcome ? "copy" : "none";
    document.body.classList.toggle("dropping", isWelcome && type === "dragover");
    if (isWelcome && type === "drop") upload(droppedFiles(event.dataTransfer));
  });
}

wire();
