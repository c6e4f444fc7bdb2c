// Conveniences only: every page works without this.
"use strict";

for (const time of document.querySelectorAll("time")) {
  time.title = time.textContent;
  time.textContent = new Date(time.dateTime).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
}

for (const button of document.querySelectorAll("[data-copy]")) {
  button.hidden = !navigator.clipboard;
  button.addEventListener("click", async () => {
    const source = document.getElementById(button.dataset.copy);
    await navigator.clipboard.writeText(source.value ?? source.textContent);
    button.textContent = "Copied";
  });
}

document.querySelectorAll("[data-suggest]").forEach((input, i) => {
  const list = Object.assign(document.createElement("datalist"), { id: "suggestions-" + i });
  input.after(list);
  input.setAttribute("list", list.id);
  let pause;
  input.addEventListener("input", () => {
    clearTimeout(pause);
    pause = setTimeout(async () => {
      const typed = input.value;
      const answer = await fetch("/suggest?" + new URLSearchParams({ of: input.dataset.suggest, q: typed }));
      if (answer.ok && !answer.redirected && typed === input.value) {
        list.replaceChildren(...(await answer.json()).map((s) => new Option(s.label, s.value)));
      }
    }, 150);
  });
});

// An attribute with many values always has room for one more.
document.addEventListener("input", ({ target }) => {
  if (target.classList.contains("spare") && target.value) {
    target.after(Object.assign(target.cloneNode(), { value: "" }));
    target.classList.remove("spare");
  }
});

document.addEventListener("keydown", (event) => {
  const search = document.querySelector("input[type=search]");
  if (event.key === "/" && search && !event.target.matches("input, textarea, select")) {
    event.preventDefault();
    search.focus();
  }
});

// On a phone the menu is wider than the screen.
const current = document.querySelector(".side [aria-current]");
current?.parentElement.scrollTo(current.offsetLeft - 80, 0);

// A notice is for once, not for every reload.
const url = new URL(location);
if (url.searchParams.has("done")) {
  url.searchParams.delete("done");
  history.replaceState(null, "", url);
}
