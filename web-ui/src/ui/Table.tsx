import type { ReactNode } from "react";
import { useLocation, useNavigate, useSearchParams } from "react-router";

import type { Paged } from "../api/lists";
import { Button } from "./Button";
import { ActionMenu, type Actions } from "./Menu";
import { Loaded } from "./states";

interface Layout<T> {
  label: string;
  id: (item: T) => string;
  /** The cells, by their column's heading. */
  columns: Record<string, (item: T) => ReactNode>;
  /** What to call an item in its menu's label, and the menu. */
  menu?: (item: T) => [string, Actions];
  empty: ReactNode;
}

export function Table<T>({ items, label, id, columns, menu, empty }: Layout<T> & { items: T[] }): ReactNode {
  if (items.length === 0) return empty;
  const cells = Object.entries(columns);
  return (
    <div className="card">
      <table aria-label={label}>
        <thead>
          <tr>
            {cells.map(([heading]) => (
              <th key={heading}>{heading}</th>
            ))}
            {menu && (
              <th>
                <span className="unseen">Actions</span>
              </th>
            )}
          </tr>
        </thead>
        <tbody>
          {items.map((item) => {
            const [name, actions] = menu?.(item) ?? [];
            return (
              <tr key={id(item)}>
                {cells.map(([heading, cell]) => (
                  <td key={heading} data-heading={heading}>
                    {cell(item)}
                  </td>
                ))}
                {actions && (
                  <td className="row-menu">
                    <ActionMenu label={`Actions for ${name ?? ""}`} actions={actions} />
                  </td>
                )}
              </tr>
            );
          })}
        </tbody>
      </table>
    </div>
  );
}

export function PagedTable<T>({ list, ...layout }: Layout<T> & { list: Paged<T> }): ReactNode {
  return (
    <Loaded query={list.query}>
      {({ items, next }) => (
        <>
          <Table items={items} {...layout} />
          <Pager label={layout.label} cursor={list.cursor} next={next} />
        </>
      )}
    </Loaded>
  );
}

/** Cursors only lead forwards, so the history's entry keeps those of the pages before. */
export function Pager({ label, cursor, next }: { label: string; cursor: string; next: string | null }): ReactNode {
  const [search] = useSearchParams();
  const navigate = useNavigate();
  const trails = ((useLocation().state as { trails?: object } | null)?.trails ?? {}) as Partial<
    Record<string, string[]>
  >;
  const trail = trails[cursor] ?? [];
  const current = search.get(cursor);
  if (!current && !next) return null;

  const go = (after: string | null | undefined, before: string[]) => {
    const target = new URLSearchParams(search);
    if (after) target.set(cursor, after);
    else target.delete(cursor);
    void navigate({ search: target.toString() }, { state: { trails: { ...trails, [cursor]: before } } });
  };
  return (
    <nav className="row end" aria-label={`Pages of ${label}`}>
      <Button disabled={!current} onClick={() => go(trail.at(-1), trail.slice(0, -1))}>
        {current && trail.length === 0 ? "First page" : "Previous"}
      </Button>
      <Button disabled={!next} onClick={() => go(next, [...trail, current ?? ""])}>
        Next
      </Button>
    </nav>
  );
}
