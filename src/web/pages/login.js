// The login page. The address stays as it is, so a link to a message survives the login.

document.documentElement.dataset.theme = localStorage.getItem("theme") ?? "";
const form = /** @type {HTMLFormElement} */ (document.querySelector("form"));
const problem = /** @type {HTMLElement} */ (form.querySelector(".problem"));

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  problem.textContent = "";
  const body = JSON.stringify(Object.fromEntries(new FormData(form)));
  try {
    const answer = await fetch("api/session", { method: "POST", headers: { "Content-Type": "application/json" }, body });
    if (answer.ok) location.reload();
    else problem.textContent = (await answer.json()).error;
  } catch {
    problem.textContent = "the agent does not answer";
  }
});
