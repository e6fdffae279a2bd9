const LAST = "tidelog-demo-seat";

function take(name: string): Promise<boolean> {
  return new Promise((resolve) => {
    navigator.locks.request(name, { ifAvailable: true }, (lock) => {
      resolve(!!lock);
      return lock && new Promise(() => {});
    });
  });
}

/**
 * A subscription name that no other open tab has. Tabs with one name would share an offset; this way, a tab that is
 * opened again takes the name that was left free, and gets what that one missed.
 */
export async function takeSeat(): Promise<string> {
  let name = sessionStorage.getItem(LAST) ?? "tab-1";
  for (let next = 1; navigator.locks && !(await take(name)); next++) name = `tab-${next}`;
  sessionStorage.setItem(LAST, name);
  return name;
}
