import { Menu, X } from "lucide-react";
import { useEffect, useRef, useState, type ReactNode } from "react";
import { Link, Outlet, useLocation } from "react-router";

import { Brand } from "../entry/Sheet";
import { Button } from "../ui/Button";
import { DialogHost } from "../ui/Dialog";
import { Sidebar } from "./Sidebar";

/** The frame around every page of a signed-in user. */
export function Shell(): ReactNode {
  const { pathname, key } = useLocation();
  const main = useRef<HTMLElement>(null);
  // On a phone the navigation is open only until it has led somewhere.
  const [openedAt, setOpenedAt] = useState<string>();
  const isOpen = openedAt === key;

  useEffect(() => {
    scrollTo(0, 0);
    if (document.activeElement !== document.body) main.current?.focus({ preventScroll: true });
  }, [pathname]);

  return (
    <div className="shell" data-open={isOpen}>
      <Button className="button skip" onClick={() => main.current?.focus()}>
        Skip to the content
      </Button>
      <header className="side">
        <div className="side-top">
          <Link to="/">
            <Brand />
          </Link>
          <Button
            tone="quiet"
            icon={isOpen ? X : Menu}
            aria-label="Navigation"
            aria-expanded={isOpen}
            onClick={() => setOpenedAt(isOpen ? undefined : key)}
          />
        </div>
        <Sidebar />
      </header>
      <main ref={main} tabIndex={-1}>
        <DialogHost key={pathname.startsWith("/projects/") ? "" : pathname}>
          <Outlet />
        </DialogHost>
      </main>
    </div>
  );
}
