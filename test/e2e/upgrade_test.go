package e2e

import (
	"crypto/ecdsa"
	"crypto/sha256"
	"crypto/x509"
	"database/sql"
	"encoding/base64"
	"encoding/pem"
	"flag"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	_ "modernc.org/sqlite" // the driver

	h "github.com/sentinel/sentinel/test/harness"
)

var newFixture = flag.String("new-fixture", "", "write a database of this name into server/store/testdata")

func fixtureDir() string { return filepath.Join(h.Root(), "server", "store", "testdata") }

// newLastingSite keeps calling agents and decisions for two centuries, so that no date ends the fixture's.
func newLastingSite(t *testing.T) *site {
	t.Helper()
	return newSite(t, "  rate_limit: {all: 0, login: 0}\n"+withMCP+"history: {retention: 1752000h}\n"+
		"agent_auth:\n  enabled: true\n  session_ttl: 1752000h\n  max_lifetime: 1752000h"+declaredCapabilities,
		"{auth: {mode: jwt}, rate_limit: {enabled: false}, egress: {allowed_hosts: [127.0.0.1]}, push: {relay: true, "+toLoopback+"},"+
			" approvals: {wait: 0s}, policies: ["+strings.Replace(bigRefunds, "leads", "eng", 1)+", {name: no-eve, effect: deny, conditions: {user: eve}}],"+
			" quotas: [{name: monthly, each: user, limit: 1000, period: month}],"+
			" rbac: {default_permissions: [agents.read, agents.invoke, agents.create]}}")
}

func (s *site) database() string { return filepath.Join(s.Dir, ".sentinel", "sentinel.db") }

// historyOf names a fixture's history file. Fixtures before schema 15 have none.
func historyOf(fixture string) string { return strings.TrimSuffix(fixture, ".db") + ".history" }

// withFront is the site's configuration with one more agent, which has two instances and may call onward.
func (s *site) withFront(first, second *h.Agent) string {
	return strings.Replace(s.config, "agents:\n",
		fmt.Sprintf("agents:\n  - {name: front, urls: ['%s', '%s'], caller_token: {}, may_call: [echo]}\n", first.URL, second.URL), 1)
}

func openSQLite(t *testing.T, path string) *sql.DB {
	t.Helper()
	db, err := sql.Open("sqlite", path)
	h.Must(t, err)
	db.SetMaxOpenConns(1)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func fixtureAgent(g *h.Gateway) *h.CallingAgent {
	host := g.NewHost()
	host.Key = h.KeyNamed("fixture host")
	host.Claims["host_public_key"] = host.JWK()
	return &h.CallingAgent{Key: h.KeyNamed("fixture agent"), Host: host}
}

// A release that adds a migration adds a fixture, and changes none:
//
//	go test ./test/e2e -run WriteAFixture -new-fixture schema-N.db
//
// Then server/store/testdata/dump.sh makes its PostgreSQL dump.
func TestWriteAFixture(t *testing.T) {
	if *newFixture == "" {
		t.Skip("needs -new-fixture")
	}
	s, webhook := newLastingSite(t), h.NewWebhook(t)
	ann, bob := s.join("ann", "editor"), s.join("bob", "editor")
	s.Post("/auth/logout", "", s.join("cat", "viewer").bearer).Want(t, 200)
	s.code("bob")

	_, key := s.service("docs")
	action := s.Post("/roles/actions/register", `{"service_name":"docs","actions":[{"action":"doc:export"}]}`, key).Want(t, 201).Text(0, "id")
	role := "/admin/roles/" + s.change("POST /admin/workspaces/"+s.eng+"/roles", `{"name":"Analyst"}`).Want(t, 201).Text("id")
	s.change("POST "+role+"/actions", object("service_action_ids", []string{action})).Want(t, 201)
	s.change("POST "+role+"/members/"+ann.id, "").Want(t, 201)
	s.change("POST /admin/workspaces/"+s.eng+"/groups", `{"name":"ops"}`).Want(t, 201)
	resource := s.Post("/permissions/register",
		object("service_name", "docs", "resource_type", "doc", "resource_id", someID, "workspace_id", s.eng, "owner_id", ann.id), key).Want(t, 201).Text("id")
	s.Post("/permissions/"+resource+"/share", object("grantee_type", "user", "grantee_id", bob.id, "permission", "view"), key, ann.bearer).Want(t, 201)

	register(s.Gateway, "registered", h.NewAgent(t).URL, `,"visibility":"private"`, ann.bearer).Want(t, 201)
	startTask(t, s.Gateway, s.agent, "t1", ann.bearer)
	webhook.Handle(h.Status(500))
	s.Post(echo, sendWithPush(pushTo(webhook.URL), `"taskId":"t1"`), ann.bearer).Want(t, 200)
	s.Post(relayPath(t, s.agent), task("t1", "of-t1", "working")).Want(t, 200)

	s.Post(echo, refund("before"), ann.bearer).Want(t, 403, "approval_pending")

	openCalls := s.operateAndDelegate(ann, bob)

	agent := fixtureAgent(s.Gateway)
	asked := agent.Host.Post("/agent/register", h.Claims{"name": "Helper", "capabilities": []string{"balance"}}, h.Claims{"agent_public_key": agent.JWK()})
	agent.ID = asked.Want(t, 200).Text("agent_id")
	s.approver("ann").approve(asked.Text("approval", "user_code"), "balance").Want(t, 200)
	s.agent.Handle(h.Answer(result(task("t2", "of-t2", "working"))))
	agent.Execute("balance", "{}", "Prefer: respond-async").Want(t, 202)
	operate(s.Gateway, "passkey", "ann@example.com").Want(t, 200)
	s.Stop()

	// Only replicas on PostgreSQL store their open calls, so this row is written as one of them would.
	_, err := openSQLite(t, s.database()).ExecContext(t.Context(), `INSERT INTO open_calls (id, calls, expires) VALUES ('replica', $1, $2)`,
		openCalls, time.Now().UnixMilli())
	h.Must(t, err)

	fixture := filepath.Join(fixtureDir(), *newFixture)
	for from, to := range map[string]string{s.database(): fixture, filepath.Join(filepath.Dir(s.database()), "history.db"): historyOf(fixture)} {
		// Small pages keep the file small, and a vacuum leaves out whatever was deleted.
		_, err := openSQLite(t, from).ExecContext(t.Context(), `PRAGMA page_size = 1024; VACUUM INTO $1`, to)
		h.Must(t, err)
	}
}

// operateAndDelegate fills the tables of keys, blocks, forms, chains, instances and adoption. It returns a list of open calls.
func (s *site) operateAndDelegate(ann, bob session) (openCalls string) {
	t, o := s.t, &operated{Gateway: s.Gateway, t: s.t}
	o.order("keys/create", "subject", "partner", "teams", []string{"eng"}).Want(t, 200)
	s.call(echo, h.Bearer(o.order("keys/create", "subject", "eve", "teams", []string{"eng"}).Want(t, 200).Text("key"))).Want(t, 403, "policy_violation")
	o.order("blocks/add", "kind", "user", "name", "dan@example.com", "reason", "left the company").Want(t, 200)
	s.submit("/apps", "add-service", "action", "add-service", "name", "wiki")

	s.agent.Handle(h.Status(504))
	s.Post(echo, h.RPC("message/send", messageIn("of-t1")), ann.bearer).Want(t, 504)
	startTask(t, s.Gateway, s.agent, "shared", ann.bearer)
	s.agent.Handle(h.Answer(result(task("bobs", "of-shared", "working"))))
	s.Post(echo, h.Send("hi"), bob.bearer)

	front, second := h.NewAgent(t), h.NewAgent(t)
	reloadWith(t, s.Gateway, s.withFront(front, second))
	tokens := make(chan string, 1)
	for _, instance := range []*h.Agent{front, second} {
		instance.Handle(func(w http.ResponseWriter, r *http.Request) {
			tokens <- r.Header.Get("X-Sentinel-Caller")
			workOrStream(w, r)
		})
	}
	s.Post("/agents/front/", h.Send("outer"), ann.bearer).Want(t, 200)
	s.agent.Handle(workOrStream)
	stream := openWork(s.Gateway, "inner", h.Bearer(<-tokens))
	defer stream.Close()
	return o.order("calls/list").Want(t, 200).Body
}

func TestTheDatabaseOfEachReleaseStillWorks(t *testing.T) {
	t.Parallel()
	fixtures, _ := filepath.Glob(filepath.Join(fixtureDir(), "*.db"))
	h.Equal(t, "there are fixtures", len(fixtures) > 0, true)
	for _, fixture := range fixtures {
		t.Run(filepath.Base(fixture), func(t *testing.T) { useFixture(t, fixture) })
	}
}

func useFixture(t *testing.T, fixture string) {
	s, registered := newLastingSite(t), h.NewAgent(t)
	s.Stop()
	h.Must(t, os.RemoveAll(filepath.Dir(s.database())))
	db := openSQLite(t, h.WriteFile(t, filepath.Dir(s.database()), "sentinel.db", readFile(t, fixture, "")))
	var annID, agentID string
	h.Must(t, db.QueryRowContext(t.Context(), `SELECT users.id, calling_agents.id, client_apps.id, workspaces.id
		FROM users, calling_agents, client_apps, workspaces WHERE email = 'ann@example.com'`).Scan(&annID, &agentID, &s.client, &s.eng))
	// The servers that it was written with are gone, so the copy gets this test's addresses, in the form of its day.
	for statement, value := range map[string]string{
		`UPDATE registered_agents SET entry = json_set(entry, '$.endpoint_url', $1)`: registered.URL,
		`UPDATE push_hooks SET webhook = json_set(webhook, '$.url', $1)`:             h.NewWebhook(t).URL,
		`UPDATE card_pins SET url = $1 WHERE agent = 'echo'`:                         fmt.Sprintf("%x", sha256.Sum256([]byte(`["`+s.agent.URL+`"]`))),
	} {
		_, err := db.ExecContext(t.Context(), statement, value)
		h.Must(t, err)
	}
	useLaterTables := func() {}
	if _, err := os.Stat(historyOf(fixture)); err == nil {
		useLaterTables = s.restoreLaterTables(db, fixture)
	}
	h.Must(t, db.Close())
	s.agent.SetCard(strings.Replace(h.DefaultCard, "A test agent.", "Changed since.", 1))
	s.Gateway = h.ServeIn(t, s.Dir, nil)

	ann, bob := s.session("ann", s.eng), s.session("bob", s.eng)
	h.Equal(t, "the user", ann.id, annID)
	h.Equal(t, "the pinned card", s.Get(echo+cardPath, ann.bearer).Want(t, 200).Text("description"), "A test agent.")

	s.agent.Handle(h.Answer(result(task("t1", "of-t1", "working"))))
	h.Equal(t, "the owner's task", getTask(s.Gateway, "t1", ann.bearer).Text("result", "id"), "t1")
	for _, id := range []string{"t1", "t2"} {
		s.RecordOf(getTask(s.Gateway, id, bob.bearer)).Want(t, "reason", "the task belongs to another caller")
	}

	s.call("/agents/registered/", ann.bearer).Want(t, 200)
	s.call("/agents/registered/", bob.bearer).Want(t, 403)
	registered.WantCalls(t, 1)

	asked := s.Post(echo, refund("after"), ann.bearer).Want(t, 403, "approval_pending").Text("error", "approval_id")
	s.Post("/approvals/"+asked+"/approve", "", bob.bearer).Want(t, 200)

	agent := fixtureAgent(s.Gateway)
	agent.ID = agentID
	h.Equal(t, "the calling agent's grants", grantsIn(agent.Status().Want(t, 200)), "balance active")
	s.agent.Handle(h.Answer(result(task("t3", "of-t3", "completed"))))
	agent.Execute("balance", "{}").Want(t, 200)
	useLaterTables()
}

// restoreLaterTables prepares what fixtures hold since schema 16, and returns the checks to make once the gateway runs.
func (s *site) restoreLaterTables(db *sql.DB, fixture string) func() {
	const partnerKey = "snk_stands-in-for-a-key-that-was-shown-once"
	t := s.t
	h.WriteFile(t, filepath.Dir(s.database()), "history.db", readFile(t, historyOf(fixture), ""))
	h.WriteFile(t, s.Dir, "sentinel.yaml", s.withFront(h.NewAgent(t), h.NewAgent(t)))
	_, err := db.ExecContext(t.Context(), `UPDATE api_keys SET hash = $1 WHERE subject = 'partner'`, fmt.Sprintf("%x", sha256.Sum256([]byte(partnerKey))))
	h.Must(t, err)
	var stored string
	h.Must(t, db.QueryRowContext(t.Context(), `SELECT pem FROM caller_keys`).Scan(&stored))
	block, _ := pem.Decode([]byte(stored))
	private, err := x509.ParsePKCS8PrivateKey(block.Bytes)
	h.Must(t, err)
	point, err := private.(*ecdsa.PrivateKey).PublicKey.Bytes()
	h.Must(t, err)

	return func() {
		s.agent.Handle(workOrStream)
		s.RecordOf(s.call(echo, h.Bearer(partnerKey)).Want(t, 200)).Want(t, "a2a.auth.subject", "partner")
		o := &operated{Gateway: s.Gateway, t: t}
		s.call(echo, h.Bearer(o.order("keys/create", "subject", "dan@example.com").Want(t, 200).Text("key"))).Want(t, 403, "blocked")
		h.Contains(t, s.Get("/.well-known/jwks.json").Want(t, 200).Body, base64.RawURLEncoding.EncodeToString(point[1:33]))
		id := found(t, `([0-9a-f-]{36})`, o.run("decisions", "--rule", "no-eve").Want(t, 0).Stdout)
		o.run("explain", id).Want(t, 0, "The rule as it was then", "name: no-eve")
	}
}
