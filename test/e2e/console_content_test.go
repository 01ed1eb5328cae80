package e2e

import (
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestTheConsoleShowsFindingsAndNoValue(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, _ := serveEcho(t, withMCP+limitedJWT(issuer)+contentRules)
	console := managementOf(g)
	g.RecordOf(g.Post(echo, h.Send("pay "+cardNumber+" for 536-90-4399"), issuer.As("ann")).Want(t, 200))
	g.RecordOf(g.Post(echo, h.Send("key "+cloudKey), issuer.As("ann")).Want(t, 403))

	list := console.Get("/").Want(t, 200).Body
	h.Contains(t, list, ">mask</span> <code>payment_card</code>", "in message.text, rule no-cards", ">would deny</span> <code>us_ssn</code>")
	denied := console.Get("/?q=secret").Body
	h.Equal(t, "rows with that detector", strings.Count(denied, "/decision?id="), 1)
	why := console.Get(found(t, `href="(/decision\?id=[\w-]+)[&"]`, denied)).Want(t, 200).Body
	h.Contains(t, why, "no-keys refused what was said", "Found in the content", "<td>tidy-keys</td>", "name: no-keys")
	h.Lacks(t, list+why, cardNumber, cloudKey, "536-90-4399")
}
