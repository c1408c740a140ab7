import { useMutation, useQuery } from '@tanstack/react-query';
import { LogOut } from 'lucide-react';
import { useState } from 'react';
import { isApiError } from '#client';
import { queryClient } from '../api/cache.js';
import { api } from '../api/client.js';
import { sessionQuery } from '../api/session.js';
import { Button } from '../ui/button.js';
import { Dialog } from '../ui/dialog.js';
import { useTitle } from '../ui/page.js';
import { Notice, ActionError } from '../ui/states.js';
import logo from './logo.svg';

/**
 * Is shown in place of the requested view, so that the URL still leads there after signing in.
 * `tokenWithoutReadScope` names a token that is signed in, but lacks the scope `read`.
 */
export function SignIn({ tokenWithoutReadScope }: { tokenWithoutReadScope: string | null }) {
  useTitle('Sign in');
  const [token, setToken] = useState('');
  const signIn = useMutation({
    mutationFn: () => api.signIn({ token: token.trim() }),
    onSuccess: (session) => queryClient.setQueryData(sessionQuery.queryKey, session),
  });
  return (
    <main className="sign-in">
      <form
        className="stack"
        onSubmit={(event) => {
          event.preventDefault();
          signIn.mutate();
        }}
      >
        <img src={logo} alt="" width={36} height={36} />
        <h1>Sign in to Pinrun</h1>
        <label className="field">
          <span>Token</span>
          <input
            type="password"
            autoComplete="current-password"
            autoFocus
            required
            value={token}
            onChange={(event) => setToken(event.target.value)}
          />
        </label>
        {isApiError(signIn.error, 'UNAUTHENTICATED') ? (
          <Notice tone="error">This token is unknown or revoked. Check that all of it was copied.</Notice>
        ) : (
          <ActionError error={signIn.error} />
        )}
        {tokenWithoutReadScope && (
          <Notice tone="warning">
            The token "{tokenWithoutReadScope}" lacks the scope "read", which the console needs. Sign in with
            another.
          </Notice>
        )}
        <Button type="submit" variant="primary" busy={signIn.isPending}>
          Sign in
        </Button>
        <p className="muted">
          No token? Whoever runs this server makes one with <code>pinrun token create</code>.
        </p>
      </form>
    </main>
  );
}

export function SignedIn() {
  const session = useQuery(sessionQuery).data;
  const signOut = useMutation({
    mutationFn: () => api.signOut(),
    // A reload discards everything that was fetched with the token.
    onSuccess: () => location.reload(),
  });
  if (!session?.name) return null;
  return (
    <>
      <span className="signed-in" title={`Signed in with the scopes ${session.scopes.join(', ')}`}>
        {session.name}
      </span>
      <Button
        variant="quiet"
        icon={LogOut}
        label="Sign out"
        busy={signOut.isPending}
        onClick={() => signOut.mutate()}
      />
      {signOut.error && (
        <Dialog title="You are still signed in" onClose={signOut.reset}>
          <ActionError error={signOut.error} />
        </Dialog>
      )}
    </>
  );
}
