package e2e

import (
	"fmt"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestNothingOfACardChangeIsApprovedUnseen(t *testing.T) {
	t.Parallel()
	agent, filler := h.NewAgent(t), strings.Repeat("It books flights. ", 200)
	describe := func(text string) { agent.SetCard(strings.Replace(h.DefaultCard, "A test agent.", text, 1)) }
	describe(filler + "It never pays. " + filler)
	g := h.Serve(t, agentBlock(agent, "poll_interval: 100ms")+open+withMCP)
	console := signInToConsole(t, g)
	await := func(text string) (page string) {
		h.Eventually(t, "the page shows "+text, func() bool {
			page = console.Get("/agents").Body
			return strings.Contains(page, text)
		})
		return page
	}
	await(">healthy<")
	list := func() string {
		return h.Run(t, g.Dir, "agents", "list", "--json", "--url", g.ManagementURL()).Want(t, 0).Stdout
	}

	describe(filler + "It always pays. " + filler + `\u200b`)
	h.Contains(t, await("changed card"), "<del>never</del>", "<ins>always</ins>", `\u200b</ins>`, "bytes unchanged", `value="approve"`)

	describe(filler + "It often pays. " + filler)
	await("<ins>often</ins>")
	h.Contains(t, list(), "It often pays", "It never pays")

	var added strings.Builder
	for i := range 300 {
		fmt.Fprintf(&added, `, "x%d": "%s end%[1]d"`, i, strings.Repeat("word ", 60))
	}
	describe(`A"` + added.String() + `, "last": "`)
	h.Lacks(t, await("This change is long"), `value="approve"`)
	h.Equal(t, "the list says that it is partial", h.ParseJSON(list()).Text("changes", 0, "partial"), "true")
	whole := console.Get("/agents?review=echo").Body
	for i := range 300 {
		h.Contains(t, whole, fmt.Sprintf(" end%d&#34;", i))
	}
	approve := formOn(t, whole, `value="approve"`, "action", "approve")
	for range 2 {
		h.Contains(t, pageAfter(t, console, console.Post("/agents", approve, asForm)), "is approved")
	}
}
