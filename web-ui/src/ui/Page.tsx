import { ChevronLeft } from "lucide-react";
import { useId, type ReactNode } from "react";
import { Link, NavLink } from "react-router";

interface Heading {
  title: string;
  about?: ReactNode;
  actions?: ReactNode;
  children?: ReactNode;
}

/** A view of the console. `back` is the label and the path of the list that it belongs to. */
export function Page({ title, about, actions, back, children }: Heading & { back?: [string, string] }): ReactNode {
  return (
    <div className="page">
      <title>{`${title} · Strop`}</title>
      <header className="heading">
        <div>
          {back && (
            <Link className="back" to={back[1]}>
              <ChevronLeft />
              {back[0]}
            </Link>
          )}
          <h1>{title}</h1>
          {about && <p>{about}</p>}
        </div>
        {actions && <div className="row">{actions}</div>}
      </header>
      {children}
    </div>
  );
}

export function Section({ title, about, actions, children }: Heading): ReactNode {
  const id = useId();
  return (
    <section className="section" aria-labelledby={id}>
      <header className="heading">
        <div>
          <h2 id={id}>{title}</h2>
          {about && <p>{about}</p>}
        </div>
        {actions && <div className="row">{actions}</div>}
      </header>
      {children}
    </section>
  );
}

/** Links between sibling views, by label. */
export function Tabs({ label, to }: { label: string; to: Record<string, string> }): ReactNode {
  return (
    <nav className="tabs" aria-label={label}>
      {Object.entries(to).map(([text, path]) => (
        <NavLink key={path} to={path} end>
          {text}
        </NavLink>
      ))}
    </nav>
  );
}

/** A record's fields, by label. Those that are null or false are left out. */
export function Facts({ of }: { of: Record<string, ReactNode> }): ReactNode {
  return (
    <dl className="facts card">
      {Object.entries(of)
        .filter(([, value]) => value !== null && value !== false)
        .map(([label, value]) => (
          <div key={label}>
            <dt>{label}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}
