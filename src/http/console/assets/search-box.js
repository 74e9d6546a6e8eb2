// A search goes in the page's address, and so in the browser's history. Of a pasted key, only the prefix is sent.
document.querySelector(".site-search")?.addEventListener("submit", ({ target: { q } }) => {
  q.value = q.value.replace(/(kw_[0-9A-Za-z]{12})_[0-9A-Za-z]+/g, "$1");
});
