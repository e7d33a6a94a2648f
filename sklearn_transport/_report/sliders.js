for (const box of document.querySelectorAll(".transport-report .explore")) {
  const { gammas, cells } = JSON.parse(box.dataset.grid);
  const sliders = [...box.querySelectorAll("input")];
  const mark = box.querySelector(".mark");
  box.oninput = () => {
    const [x, y, ...words] = cells[sliders[0].value * gammas[1].length + Number(sliders[1].value)];
    mark.style.cssText = `--x: ${x}; --y: ${y}`;
    [".effect", ".interval", ".conclusion"].forEach((part, k) => {
      box.querySelector(part).textContent = words[k];
    });
    sliders.forEach((slider, arm) => {
      slider.nextSibling.textContent = gammas[arm][slider.value];
      slider.setAttribute("aria-valuetext", gammas[arm][slider.value]);
    });
  };
  box.oninput();
  mark.hidden = box.querySelector("fieldset").hidden = false;
}
