// The form that edits tags. A name on several rows is one tag with several values.

const escaped = (text) => text.replace(/[&<>]/g, (each) => `&#${each.charCodeAt(0)};`);

// Gives each tag's XML by its name: as the form has it now, or as it was drawn.
function tagsIn(form, { asDrawn = false } = {}) {
  const tags = new Map();
  for (const row of asDrawn ? form.drawn : all("li", form)) {
    const [name, type, value] = all("input, select, textarea", row).map((field) => {
      if (!asDrawn) return field.value;
      return field.options ? (one("[selected]", field) ?? field.options[0]).value : field.defaultValue;
    });
    const key = name.trim();
    if (!key && !value) continue;
    if (!/^[\p{L}_][\p{L}\p{N}_.-]*$/u.test(key)) {
      throw new Failure(400, `a tag’s name is a letter, then letters, digits and -._, not ${quoted(key)}`);
    }
    const tag = tags.get(key) ?? tags.set(key, { type, values: "" }).get(key);
    if (tag.type !== type) throw new Failure(400, `the values of ${key} must be all text or all numbers`);
    tag.values += `<t:value>${escaped(value)}</t:value>`;
  }
  const element = (name, { type, values }) => `<t:${name} type="${type}">${values}</t:${name}>`;
  return new Map([...tags].map(([name, tag]) => [name, element(name, tag)]));
}

// Only what was changed is sent, so that tags which others set meanwhile stay.
async function saveTags(form) {
  const [before, after] = [tagsIn(form, { asDrawn: true }), tagsIn(form)];
  const changed = [...after].filter(([name, xml]) => before.get(name) !== xml);
  const dropped = [...before.keys()].filter((name) => !after.has(name));
  const steps = [
    ...dropped.map((name) => `<remove><prop><t:${name}/></prop></remove>`),
    ...changed.map(([, xml]) => `<set><prop>${xml}</prop></set>`),
  ];
  if (!steps.length) return;
  const body = `<propertyupdate xmlns="DAV:" xmlns:t="urn:davs3:tags">${steps.join("")}</propertyupdate>`;
  const { responseXML } = await dav("PROPPATCH", form.closest("[data-href]").dataset.href, { body });
  if (inDav(responseXML, "status").some((status) => !status.textContent.includes(" 200 "))) {
    const [reason] = inDav(responseXML, "responsedescription");
    throw new Failure(409, reason?.textContent ?? "there is no space for so many");
  }
}

function wireTags(form) {
  form.drawn = all("li", form);
  form.oninput = () => (one("button.primary", form).hidden = false);
  form.onkeydown = (event) => {
    const isEnter = event.key === "Enter" && !event.shiftKey && !event.isComposing;
    if (!isEnter || !event.target.matches("textarea")) return;
    event.preventDefault();
    form.requestSubmit();
  };
  form.onsubmit = async (event) => {
    event.preventDefault();
    clearNotices();
    try {
      await saveTags(form);
    } catch (failure) {
      return complain("save the tags", failure);
    }
    await redraw();
    notify("Saved the tags.");
  };
}
