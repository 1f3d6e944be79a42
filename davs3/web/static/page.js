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
function subjects(button) {
  const holder = button.closest("[data-href]");
  return holder ? [holder.dataset] : picked();
}

const described = (things) => (things.length === 1 ? quoted(things[0].name) : counted(things.length, "item"));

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
    await act(thing).then(() => done++, (failure) => complain(`${verb} ${quoted(thing.name)}`, failure));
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

async function restore(thing, overwrite, condition = {}) {
  const { href, original, name } = thing;
  try {
    await moveTo(`${href}?restore`, original, overwrite, condition);
  } catch (failure) {
    if (failure.status !== 412) return complain(`restore ${quoted(name)}`, failure);
    const text = make("p", {}, "What has that name now will go to the trash.");
    if (await ask(`${quoted(name)} is already there`, [text], ["Replace"])) await restore(thing, true);
    return;
  }
  await redraw();
  notify(`Restored ${quoted(name)}.`);
}

const actions = {
  chooseFiles: () => choose({ multiple: true }),
  chooseFolder: () => choose({ webkitdirectory: true }),
  restore: (button) => restore(subjects(button)[0], false),

  // It replaces without asking only the version that this page shows.
  revert(button) {
    const [thing] = subjects(button);
    return restore(thing, true, { If: `<${thing.original}> (["${thing.etag}"])` });
  },

  async newFolder() {
    const create = (name) => dav("MKCOL", childOf(one("main").dataset.here, name));
    if (await askName("New folder", "Create", "", create)) await redraw();
  },

  async rename(button) {
    const [{ href, name }] = subjects(button);
    let destination = href;
    const act = async (wanted) => {
      await moveTo(href, childOf(parentOf(href), wanted));
      destination = childOf(parentOf(href), wanted);
    };
    if (!(await askName(`Rename ${quoted(name)}`, "Rename", name, act))) return;
    await goOn(button, `${destination}?view=details`);
  },

  async move(button) {
    const things = subjects(button);
    const hrefs = things.map((each) => each.href);
    const folder = await askFolder(`Move ${described(things)}`, parentOf(hrefs[0]), hrefs);
    const moving = folder ? things.filter(({ href }) => !isSame(parentOf(href), folder)) : [];
    // The name comes from the href, since HTML turns a carriage return into a line feed.
    const done = await forEach(moving, "move", ({ href }) => moveTo(href, childOf(folder, lastName(href))));
    if (done) await goOn(button, folder);
    if (done) notify(`Moved ${done === moving.length ? described(moving) : counted(done, "item")}.`);
  },

  async remove(button) {
    const things = subjects(button);
    const text = make("p", {}, "You can restore from the trash for a while.");
    if (!(await ask(`Delete ${described(things)}?`, [text], ["Delete"]))) return;
    const done = await forEach(things, "delete", ({ href }) => dav("DELETE", href));
    if (done) await goOn(button, parentOf(things[0].href));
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
  if (!button) return;
  clearNotices();
  actions[button.dataset.action](button);
});

addEventListener("change", ({ target }) => {
  if (target.matches("[data-all]")) for (const box of all("tbody input")) box.checked = target.checked;
  showSelection();
});

addEventListener("keydown", (event) => {
  const isTyping = event.target.matches("input:not([type=checkbox]), textarea, select, dialog *");
  if (isTyping || event.ctrlKey || event.metaKey || event.altKey) return;
  const shortcut = { F2: "rename", m: "move", Delete: "remove" }[event.key];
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
    const isWelcome = "droppable" in one("main").dataset && !one("dialog");
    event.dataTransfer.dropEffect = isWelcome ? "copy" : "none";
    document.body.classList.toggle("dropping", isWelcome && type === "dragover");
    if (isWelcome && type === "drop") upload(droppedFiles(event.dataTransfer));
  });
}

wire();
