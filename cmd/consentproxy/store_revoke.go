package main

import (
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"
)

func newStore() *cobra.Command {
	const example = "  consentproxy store revoke old_mailer"
	cmd := group("store", "Look after the consent store", withJSON(&cobra.Command{
		Use:   "revoke ROLE",
		Short: "Take back a role's privileges on the store, so that it can be dropped",
		Long: `The proxy grants a role access to the store when it filters that role's rows, or when the role
is an audit reader. Those grants block DROP ROLE. This takes them back; the proxy grants them
again if the role goes on needing them. ROLE is spelt exactly as in pg_roles.`,
		Example: example,
		Args:    asInUse,
		RunE:    withStore(revokeRole),
	}))
	cmd.Example = example
	return cmd
}

func revokeRole(s session, args []string) error {
	role := args[0]
	if err := s.store.Revoke(s.cmd.Context(), role); err != nil {
		return err
	}
	if slices.Contains(s.cfg.Policy.AuditReaders, role) {
		note(s.cmd, "%s is still among audit.readers in %s; remove it there too.", role, s.cfg.Path)
	}
	return printResult(s.cmd, map[string]string{"revoked": role}, func(w io.Writer) {
		fmt.Fprintf(w, "revoked the privileges of %s on the store\n", safe(role))
	})
}
