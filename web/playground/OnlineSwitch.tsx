import type { ReactElement } from "react";

interface Props {
  readonly isOnline: boolean;
  readonly onChange: (isOnline: boolean) => void;
}

export function OnlineSwitch({ isOnline, onChange }: Props): ReactElement {
  return (
    <label className="switch">
      <span aria-hidden="true">{isOnline ? "Online" : "Offline"}</span>
      <input
        type="checkbox"
        role="switch"
        aria-label="Online"
        checked={isOnline}
        onChange={({ target }) => onChange(target.checked)}
      />
    </label>
  );
}
