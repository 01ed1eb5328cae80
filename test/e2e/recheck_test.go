package e2e

import (
	"net/http"
	"strings"
	"testing"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestAReloadEndsTheOpenCallsThatItWouldRefuse(t *testing.T) {
	t.Parallel()
	const allowHello = "  default_effect: deny\n  policies:\n    - {name: texts, priority: 9, effect: allow, conditions: {part: [text]}}\n"
	o := newOperated(t, "  streams: {recheck: true}\n"+allowHello)
	ann, bob := o.issuer.As("ann", h.Claims{"teams": []string{"sales"}}), o.issuer.As("bob")
	own, onward := o.stream("own", ann), o.stream("onward", o.delegated("first", ann))
	mail, plain := o.stream("bob@example.com", bob), o.stream("plain", bob)

	stricter := o.config + "    - {name: no-sales, effect: deny, conditions: {team: [sales]}}\n" +
		"  content_rules: [{name: no-mail, find: [email], action: deny}]\n"
	reloadWith(t, o.Gateway, stricter)
	wantEnd(t, own, "policy_violation", "would now be refused", "no-sales")
	wantEnd(t, onward, "policy_violation")
	wantEnd(t, mail, "content_blocked", "no-mail")
	o.wantOpen(plain)
	o.RecordOf(mail.Response).Want(t, "a2a.policy.rule", "no-mail", "a2a.policy.decided_by", "content")
	o.RecordOf(own.Response).Want(t, "a2a.policy.rule", "no-sales", "a2a.policy.decided_by", "rule")

	reloadWith(t, o.Gateway, strings.Replace(stricter, o.issuer.Scheme(), h.NewIssuer(t).Scheme(), 1))
	wantEnd(t, plain, "auth_invalid", "would now be refused")
}

func TestWithoutTheKeysAnOpenCallOutlivesItsRuleAndItsToken(t *testing.T) {
	t.Parallel()
	for keys, ends := range map[string]bool{"{}": false, "{recheck: true}": false, "{end_at_expiry: true}": true} {
		t.Run(keys, func(t *testing.T) {
			t.Parallel()
			o := newOperated(t, "  streams: "+keys+"\n")
			const life = 3 * time.Second
			expires := time.Now().Add(life).Truncate(time.Second)
			brief, lasting := o.stream("brief", o.issuer.As("ann", h.Claims{"exp": expires.Unix()})), o.stream("lasting", o.issuer.As("bob"))
			if ends {
				wantEnd(t, brief, "auth_invalid", "has expired")
				o.wantOpen(lasting)
				return
			}
			h.Eventually(t, "the token expires", func() bool { return time.Now().After(expires) })
			reloadWith(t, o.Gateway, o.config+"  policies: [{name: no-bob, effect: deny, conditions: {user: [bob]}}]")
			if strings.Contains(keys, "recheck") {
				wantEnd(t, lasting, "policy_violation")
			}
			// A note comes a second after its call has begun, and by then the older calls have been looked at.
			marker := o.stream("marker", o.issuer.As("cy"))
			o.awaitLine(marker.Header.Get("X-Sentinel-Request-Id"))
			if strings.Contains(keys, "recheck") {
				o.wantOpen(brief, marker)
			} else {
				o.wantOpen(brief, lasting, marker)
			}
		})
	}
}

func TestALogoutOrAChangeOfRoleEndsAnOpenCall(t *testing.T) {
	t.Parallel()
	s := newSite(t, "", "{auth: {mode: jwt}, streams: {recheck: true}}")
	s.agent.Handle(workOrStream)
	ann, bob := s.join("ann", "editor"), s.join("bob", "editor")
	anns, bobs := openWork(s.Gateway, "ann's", ann.bearer), openWork(s.Gateway, "bob's", bob.bearer)
	s.Post("/auth/logout", "", ann.bearer).Want(t, 200)
	wantEnd(t, anns, "auth_invalid", "revoked")
	s.change("PATCH /admin/workspaces/"+s.eng+"/members/"+bob.id, `{"role":"viewer"}`).Want(t, 200)
	wantEnd(t, bobs, "forbidden", "agents.invoke")
}

func TestANewBundleEndsAnOpenCall(t *testing.T) {
	t.Parallel()
	team := newPublisher(t)
	source := newBundleServer(t, team.build("v1"))
	g, agent := serveEcho(t, open+"  streams: {recheck: true}\nbundles:\n"+source.entry("team", team.path("team.pub")))
	agent.Handle(workOrStream)
	stream := openWork(g, "tagged", "X-Tag: v2")
	source.serve(team.build("v2"))
	wantEnd(t, stream, "policy_violation", "no-v2")
}

func TestAgentAuthAChangeOfRoleEndsAnOpenCall(t *testing.T) {
	t.Parallel()
	s := newApprovalSite(t, "{auth: {mode: jwt}, streams: {recheck: true}}")
	member, agent := s.join("ann", "editor"), s.NewHost().Register("balance")
	s.approver("ann").approve(agent.Code, "balance").Want(t, 200)
	s.agent.Handle(func(w http.ResponseWriter, r *http.Request) {
		h.Emit(w, "data: "+taskIn("working")+"\n\n")
		<-r.Context().Done()
	})
	stream := agent.Stream("balance", "{}")
	stream.Event()
	s.change("PATCH /admin/workspaces/"+s.eng+"/members/"+member.id, object("role", "viewer")).Want(t, 200)
	h.Contains(t, stream.Rest(), "event: error", "would now be refused", "event: done")
}
