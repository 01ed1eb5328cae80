package approval

import (
	"slices"

	"github.com/sentinel/sentinel/server/agentauth/ledger"
)

func (p *Pages) showApps(v *pageRequest) error {
	hosts, err := p.ledger.HostsOf(v.R.Context(), v.user())
	if err != nil {
		return err
	}
	// Hosts from before a revocation of the user's tokens are revoked as soon as they call.
	hosts = slices.DeleteFunc(hosts, func(host *ledger.Host) bool { return host.UserGeneration != v.person.Generation })
	apps, err := Apps(v.R.Context(), p.ledger, hosts)
	if err != nil {
		return err
	}
	return p.show(v, "apps", apps)
}

func (p *Pages) revoke(v *pageRequest) error {
	err := p.ledger.Change(v.R.Context(), v.user(), func(tx *ledger.Tx) error {
		_, err := tx.Revoke(v.form.Get("id"), func(host *ledger.Host) bool { return host.UserID == v.user() })
		return err
	})
	if err != nil {
		return err
	}
	v.Record.ResourceID = v.form.Get("id")
	return v.redirect(p.root.ExternalURL + appsPath + "?revoked")
}
