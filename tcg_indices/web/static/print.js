// Offers a button that prints the page.

const button = document.getElementById("print");
if (button) Object.assign(button, { hidden: false, onclick: () => print() });
