package console

import (
	"context"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/manage"
)

// controlRows are on one page of a list of calls, blocks or keys.
const controlRows = 100

func (c *Console) controlRoutes() routes {
	return routes{
		"GET /calls":  c.unlockedPage("Calls", "calls", c.callsPage),
		"GET /blocks": c.unlockedPage("Blocks", "blocks", c.blocksPage), "POST /blocks": c.changeBlocks,
		"GET /keys": c.unlockedPage("Keys", "keys", c.keysPage), "POST /keys": c.changeKeys,
		"GET /quotas": c.unlockedPage("Quotas", "quotas", c.quotasPage),
	}
}

// unlockedPage shows what read returns, to an admin or the holder of the token.
func (c *Console) unlockedPage(section, name string, read func(context.Context, *request) (any, error)) func(*request) error {
	return func(r *request) error {
		if !r.Unlocked {
			return c.askForToken(r, section)
		}
		page, err := read(r.http.Context(), r)
		if err != nil {
			return err
		}
		return c.show(r, section, name, page)
	}
}

// listPage is one page of a list.
type listPage[Row any] struct {
	Rows    []Row
	Pages   pages
	Omitted int
	Warning string
}

func pageOf[Row any](r *request, rows []Row) (page listPage[Row]) {
	page.Rows, page.Pages = onePage(r, rows, controlRows)
	return page
}

// searchFinds reports whether one of texts has what the page's search asks for.
func (r *request) searchFinds(texts ...string) bool {
	wanted := strings.ToLower(strings.TrimSpace(r.Form.Get("q")))
	return slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(strings.ToLower(text), wanted) })
}

func (c *Console) callsPage(ctx context.Context, r *request) (any, error) {
	list, err := c.manager.ListCalls(ctx, manage.CallQuery{User: r.Form.Get("user"), Key: r.Form.Get("key"), Agent: r.Form.Get("agent")})
	page := pageOf(r, list.Calls)
	page.Omitted, page.Warning = list.Omitted, list.Warning
	return page, err
}

func (c *Console) blocksPage(ctx context.Context, r *request) (any, error) {
	list, err := c.manager.ListBlocks(ctx)
	return pageOf(r, slices.DeleteFunc(list.Blocks, func(b manage.ListedBlock) bool { return !r.searchFinds(b.Name, b.Holder, b.Reason) })), err
}

func (c *Console) changeBlocks(r *request) error {
	ctx := r.http.Context()
	order := manage.BlockOrder{Kind: r.Form.Get("kind"), Name: r.Form.Get("name"), Reason: r.Form.Get("reason"), For: r.Form.Get("for")}
	switch r.Form.Get("action") {
	case "block":
		blocked, err := changed(ctx, r, manage.OpBlock, c.manager.Block, order)
		if err != nil {
			return err
		}
		return r.done("%s The %s %s is blocked. Open calls ended: %d.", strings.Join(blocked.Warnings, " "), blocked.Kind, blocked.Name, blocked.Ended)
	case "unblock":
		lifted, err := changed(ctx, r, manage.OpUnblock, c.manager.Unblock, order)
		if err != nil {
			return err
		}
		return r.done("The %s %s is no longer blocked.", lifted.Kind, lifted.Name)
	default:
		return unknownAction()
	}
}

// changed runs one of manage's changes, if whoever asks may make it.
func changed[Order, Result any](
	ctx context.Context, r *request, operation string, change func(context.Context, manage.Actor, Order) (Result, error), order Order,
) (result Result, err error) {
	err = r.change(operation, func(actor manage.Actor) (err error) {
		result, err = change(ctx, actor, order)
		return err
	})
	return result, err
}

func (c *Console) keysPage(ctx context.Context, r *request) (any, error) {
	list, err := c.manager.ListKeys(ctx)
	return pageOf(r, slices.DeleteFunc(list.Keys, func(key manage.Key) bool {
		return !r.searchFinds(append([]string{key.ID, key.Subject}, key.Teams...)...)
	})), err
}

func (c *Console) changeKeys(r *request) error {
	ctx := r.http.Context()
	order := manage.KeyOrder{
		ID: r.Form.Get("id"), Subject: r.Form.Get("subject"), Teams: r.list("teams"), Permissions: r.list("permissions"),
		Expires: r.Form.Get("expires"), Grace: r.Form.Get("grace"),
	}
	var made manage.NewKey
	var err error
	switch r.Form.Get("action") {
	case "create":
		made, err = changed(ctx, r, manage.OpCreateKey, c.manager.CreateKey, order)
	case "rotate":
		made, err = changed(ctx, r, manage.OpRotateKey, c.manager.RotateKey, order)
	case "revoke":
		revoked, err := changed(ctx, r, manage.OpRevokeKey, c.manager.RevokeKey, order)
		if err != nil {
			return err
		}
		return r.done("The key %s of %s is revoked. Open calls ended: %d. %s", revoked.ID, revoked.Subject, revoked.Ended, strings.Join(revoked.Warnings, " "))
	default:
		return unknownAction()
	}
	if err != nil {
		return err
	}
	return r.doneWithSecret(made.Secret, "The new key of %s, %s, is shown only this once. %s", made.Subject, made.ID, strings.Join(made.Warnings, " "))
}

func (c *Console) quotasPage(ctx context.Context, r *request) (any, error) {
	return c.manager.ListQuotas(ctx, manage.QuotaQuery{Name: r.Form.Get("name"), User: r.Form.Get("user")})
}
