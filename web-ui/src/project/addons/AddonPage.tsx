import { useQuery } from "@tanstack/react-query";
import type { LucideIcon } from "lucide-react";
import type { ReactElement, ReactNode } from "react";

import { api, call, type Schemas } from "../../api/client";
import { useProject } from "../../api/project";
import { Confirm, CreateButton } from "../../ui/Dialog";
import { ActionButtons } from "../../ui/Menu";
import { Page, Section, Tabs } from "../../ui/Page";
import { Empty, Loaded } from "../../ui/states";

type Addons = Schemas["Addons"];

interface AddonProps<K extends keyof Addons> {
  kind: K;
  icon: LucideIcon;
  /** What the addon is for. */
  about: string;
  /** What deleting it does. */
  loss: string;
  /** The dialog that sets it up, or changes it. */
  form: (present?: NonNullable<Addons[K]>) => ReactElement;
  children: (addon: NonNullable<Addons[K]>) => ReactNode;
}

const TITLES = { tls: "TLS certificates", okta: "Identity provider", influxdb: "InfluxDB" };

/** One addon, in a tab beside the others. */
export function AddonPage<K extends keyof Addons>({
  kind,
  icon,
  about,
  loss,
  form,
  children,
}: AddonProps<K>): ReactNode {
  const { home, path, key, isAdmin } = useProject();
  const query = useQuery({
    queryKey: key("addons"),
    queryFn: () => call(api.GET("/api/v1/projects/{project}/addons", { params: { path } })),
  });
  const segment: keyof Addons = kind;
  const remove = (
    <Confirm
      title="Delete this addon?"
      about={loss}
      action="Delete addon"
      done="Addon deleted"
      submit={() => call(api.DELETE(`/api/v1/projects/{project}/addons/${segment}`, { params: { path } }))}
    />
  );
  return (
    <Page title="Addons" about="What this project can do besides tickets and relays.">
      <Tabs
        label="Addons"
        to={{
          [TITLES.tls]: `${home}/addons`,
          [TITLES.okta]: `${home}/addons/okta`,
          [TITLES.influxdb]: `${home}/addons/influxdb`,
        }}
      />
      <Loaded query={query}>
        {({ [kind]: addon }) =>
          addon ? (
            <Section
              title={TITLES[kind]}
              about={about}
              actions={
                <ActionButtons
                  actions={[
                    isAdmin && { label: "Change", dialog: form(addon) },
                    isAdmin && { label: "Delete", dialog: remove, isDangerous: true },
                  ]}
                />
              }
            >
              {children(addon)}
            </Section>
          ) : (
            <Empty
              icon={icon}
              title="Not set up"
              action={isAdmin && <CreateButton dialog={form()}>Set it up</CreateButton>}
            >
              {about}
            </Empty>
          )
        }
      </Loaded>
    </Page>
  );
}
