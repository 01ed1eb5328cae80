package console

import (
	"cmp"

	"github.com/sentinel/sentinel/server/agentauth"
	"github.com/sentinel/sentinel/server/agentauth/approval"
	"github.com/sentinel/sentinel/server/identity/directory"
)

func (r *request) operate(action, subject string) (agentauth.Report, error) {
	return r.Admin.agentAuth.Operate(r.http.Context(), string(r.Admin.ID), action, agentauth.Order{Subject: subject})
}

func (c *Console) showConnected(r *request) error {
	if r.Admin.agentAuth == nil {
		return c.show(r, "Connected agents", "connected", nil)
	}
	waiting, waitingErr := r.operate("pending", "")
	active, err := r.operate("list", r.Form.Get("after"))
	emails := map[string]directory.Email{}
	for _, host := range active.Hosts {
		if err == nil && host.UserID != "" {
			var user directory.User
			user, err = r.Admin.directory.User(r.http.Context(), directory.ID(host.UserID))
			emails[host.UserID] = user.Email
		}
	}
	if err = cmp.Or(err, waitingErr); err != nil {
		return err
	}
	return c.show(r, "Connected agents", "connected", fields{
		"Pending": waiting.Pending, "Hosts": active.Hosts, "Next": active.Next, "Emails": emails, "Blocked": c.blockedNow(),
		"Approval": c.manager.State().Config.ExternalURL + approval.Path,
	})
}

// changeConnected cannot approve: that takes the approval page's fresh sign-in and passkey.
func changeConnected(r *request) error {
	action := r.Form.Get("action")
	if r.Admin.agentAuth == nil || action != "deny" && action != "revoke" {
		return unknownAction()
	}
	if _, err := r.operate(action, r.Form.Get("id")); err != nil {
		return err
	}
	if action == "deny" {
		return r.done("The request is denied.")
	}
	return r.done("It is revoked.")
}
