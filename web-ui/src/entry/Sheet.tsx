import type { ReactNode } from "react";

import logo from "../logo.svg";

/** A page of one card, for what happens before or beside the console proper. */
export function Sheet({
  title,
  about,
  children,
}: {
  title: string;
  about?: ReactNode;
  children?: ReactNode;
}): ReactNode {
  return (
    <main className="sheet">
      <title>{`${title} · Strop`}</title>
      <Brand />
      <div className="card">
        <header>
          <h1>{title}</h1>
          {about && <p className="muted">{about}</p>}
        </header>
        {children}
      </div>
    </main>
  );
}

export function Brand(): ReactNode {
  return (
    <span className="brand">
      <img src={logo} alt="" />
      Strop
    </span>
  );
}
