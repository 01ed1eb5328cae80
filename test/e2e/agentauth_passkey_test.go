package e2e

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"html"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/protocol/webauthncbor"

	h "github.com/sentinel/sentinel/test/harness"
)

// passkey is an authenticator in software, such as an agent that drives a browser could bring along.
type passkey struct {
	t      *testing.T
	id     []byte
	key    *ecdsa.PrivateKey
	origin string
	flags  protocol.AuthenticatorFlags
	uses   uint32
}

func newPasskey(t *testing.T, origin string) *passkey {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	h.Must(t, err)
	return &passkey{t: t, id: []byte(rand.Text()), key: key, origin: origin, flags: protocol.FlagUserPresent | protocol.FlagUserVerified}
}

// answer is the form fields for the ceremony on a page: an enrolment, or a confirmation.
func (p *passkey) answer(page *h.Response) url.Values {
	p.t.Helper()
	found := regexp.MustCompile(`(?s)data-(create|get)="([^"]+)".*name="state" value="([^"]+)"`).FindStringSubmatch(page.Body)
	if found == nil {
		p.t.Fatalf("the page asks for no passkey: %s", page.Body)
	}
	must := func(content []byte, err error) []byte {
		h.Must(p.t, err)
		return content
	}
	encode, site := base64.RawURLEncoding.EncodeToString, sha256.Sum256([]byte("localhost"))
	client := []byte(object("type", "webauthn."+found[1], "origin", p.origin, "challenge", h.ParseJSON(html.UnescapeString(found[2])).Text("challenge")))
	p.uses++
	data := binary.BigEndian.AppendUint32(append(site[:], byte(p.flags)), p.uses)
	response := h.Claims{"clientDataJSON": encode(client)}
	if found[1] == "create" {
		point := must(p.key.PublicKey.Bytes())
		data[len(site)] |= byte(protocol.FlagAttestedCredentialData)
		data = slices.Concat(data, make([]byte, 16), []byte{0, byte(len(p.id))}, p.id,
			must(webauthncbor.Marshal(map[int]any{1: 2, 3: -7, -1: 1, -2: point[1:33], -3: point[33:]}))) // COSE for ES256
		response["attestationObject"] = encode(must(webauthncbor.Marshal(h.Claims{"fmt": "none", "attStmt": h.Claims{}, "authData": data})))
	} else {
		clientHash := sha256.Sum256(client)
		signed := sha256.Sum256(slices.Concat(data, clientHash[:]))
		response["authenticatorData"], response["signature"] = encode(data), encode(must(ecdsa.SignASN1(rand.Reader, p.key, signed[:])))
	}
	return url.Values{
		"state": {html.UnescapeString(found[3])}, "passkey": {object("id", encode(p.id), "rawId", encode(p.id), "type", "public-key", "response", response)},
	}
}

func TestAgentAuthAnAgentInTheBrowserCannotApproveItself(t *testing.T) {
	t.Parallel()
	s := newApprovalSite(t)
	s.join("ann", "editor")
	s.join("bob", "editor")
	s.Stop()
	named := strings.Replace(s.URL, "127.0.0.1", "localhost", 1) // a passkey is for a name
	h.WriteFile(t, s.Dir, "sentinel.yaml", strings.Replace(s.config, s.URL+"\n", named+"\n", 1))
	s.Gateway = h.ServeIn(t, s.Dir, nil)
	s.URL = named

	ann, own, smuggled := s.approver("ann"), newPasskey(t, named), newPasskey(t, named)
	invite := func(name string) string {
		return operate(s.Gateway, "passkey", name+"@example.com").Want(t, 200).Text("token")
	}
	enrolment := ann.Get("/device/passkey")
	enrol := func(by approver, key *passkey, invitation string) *h.Response {
		form := key.answer(enrolment)
		form.Set("invitation", invitation)
		return by.submit("/device/passkey", form)
	}
	invitation := invite("ann")
	for _, wrong := range []string{"", "GUESSED", invite("bob")} {
		h.Contains(t, enrol(ann, smuggled, wrong).Want(t, 403).Body, "Ask the operator for another")
	}
	stale := s.approver("ann", h.Claims{"auth_time": time.Now().Add(-6 * time.Minute).Unix()})
	h.Contains(t, enrol(stale, smuggled, invitation).Want(t, 403).Body, "last five minutes")
	enrol(ann, own, invitation).Want(t, 200)
	for _, spent := range []string{invitation, ""} {
		enrol(ann, smuggled, spent).Want(t, 403)
	}

	host := s.NewHost()
	agent, other := host.Register("pay"), host.Register("pay")
	pageOf := func(agent *h.CallingAgent) *h.Response { return ann.Get("/device?code=" + agent.Code) }
	confirm := func(agent *h.CallingAgent, form url.Values) *h.Response {
		form["code"], form["decision"], form["capability"] = []string{agent.Code}, []string{"approve"}, []string{"pay"}
		return ann.submit("/device", form)
	}
	forged, unverified, phished, cloned := *own, *own, *own, *own
	forged.key, unverified.flags, phished.origin, cloned.uses = smuggled.key, protocol.FlagUserPresent, "http://evil.example", 0
	for name, form := range map[string]url.Values{
		"none": {}, "one that was not enrolled": smuggled.answer(pageOf(agent)), "another key": forged.answer(pageOf(agent)),
		"nobody was verified": unverified.answer(pageOf(agent)), "another site": phished.answer(pageOf(agent)),
		"a counter that went back": cloned.answer(pageOf(agent)), "for another request": own.answer(pageOf(other)),
	} {
		if answer := confirm(agent, form); answer.Status != 403 || !strings.Contains(answer.Body, "Confirm with your passkey") {
			t.Fatalf("%s: HTTP %d %s", name, answer.Status, answer.Body)
		}
	}
	confirm(agent, own.answer(pageOf(agent))).Want(t, 200)
	agent.Execute("pay", `{"amount":1}`).Want(t, 200)

	ready := own.answer(pageOf(other))
	invite("ann") // which voids a lost passkey
	confirm(other, ready).Want(t, 403)
	h.Lacks(t, s.Stdout.String()+s.Stderr.String(), invitation)
}
