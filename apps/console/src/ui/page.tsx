import { type ReactNode, useEffect } from 'react';
import { Link } from 'wouter';

export function useTitle(title: string): void {
  useEffect(() => {
    document.title = `${title} · Pinrun`;
  }, [title]);
}

interface PageHeaderProps {
  title: string;
  breadcrumb?: { href: string; label: string };
  badges?: ReactNode;
  children?: ReactNode;
}

export function PageHeader({ title, breadcrumb, badges, children }: PageHeaderProps) {
  useTitle(title);
  return (
    <div className="page-head">
      <div className="page-title">
        {breadcrumb && (
          <Link className="crumb" href={breadcrumb.href}>
            {breadcrumb.label}
          </Link>
        )}
        <h1 title={title}>{title}</h1>
        {badges}
      </div>
      {children}
    </div>
  );
}

interface TabsProps {
  label: string;
  tabs: { href: string; label: string; isCurrent: boolean }[];
  children?: ReactNode;
}

export function Tabs({ label, tabs, children }: TabsProps) {
  return (
    <div className="tabs">
      <nav aria-label={label}>
        {tabs.map((tab) => (
          <Link key={tab.label} href={tab.href} aria-current={tab.isCurrent ? 'page' : undefined}>
            {tab.label}
          </Link>
        ))}
      </nav>
      {children}
    </div>
  );
}

export function Section({
  title,
  aside,
  children,
}: {
  title: string;
  aside?: ReactNode;
  children: ReactNode;
}) {
  return (
    <section className="section">
      <div className="section-head">
        <h3>{title}</h3>
        {aside}
      </div>
      {children}
    </section>
  );
}

/** A list of names and values. It leaves out those without a value. */
export function Facts({ facts }: { facts: Record<string, ReactNode> }) {
  const known = Object.entries(facts).filter(([, value]) => Boolean(value));
  return (
    <dl className="facts">
      {known.map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}
