package console

import (
	"cmp"
	"net/url"
	"strings"

	"github.com/sentinel/sentinel/server/identity/directory"
)

const (
	rowsInPage    = 50
	listedMembers = 200
)

func (r *request) paging() directory.Paging {
	return directory.Paging{Page: r.pageNumber(), Size: rowsInPage}
}

func (c *Console) showPeople(r *request) error {
	found, err := r.Admin.directory.Users(r.http.Context(), r.Form.Get("q"), r.paging())
	if err != nil {
		return err
	}
	return c.show(r, "People", "people", fields{"People": found.Items, "Pages": r.pages(found.Total, rowsInPage)})
}

func changePerson(r *request) error {
	user := "/admin/users/" + r.id("id")
	switch action := r.Form.Get("action"); action {
	case "activate", "deactivate":
		return r.do("PATCH "+user, fields{"is_active": action == "activate"}, "/people")
	case "revoke":
		return r.do("POST "+user+"/revoke-tokens", nil, "/people?revoked")
	default:
		return unknownAction()
	}
}

func (c *Console) showWorkspaces(r *request) error {
	found, err := r.Admin.directory.Workspaces(r.http.Context(), r.Form.Get("q"), r.paging())
	if err != nil {
		return err
	}
	return c.show(r, "Workspaces", "workspaces", fields{"Workspaces": found.Items, "Pages": r.pages(found.Total, rowsInPage)})
}

func addWorkspace(r *request) error {
	slug := strings.TrimSpace(r.Form.Get("slug"))
	return r.do("POST /admin/workspaces", fields{"slug": slug, "name": cmp.Or(strings.TrimSpace(r.Form.Get("name")), slug)}, "/workspaces")
}

func (c *Console) showWorkspace(r *request) error {
	id, _ := directory.Parse[directory.ID](r.Form.Get("id")) // no workspace has any other id
	workspace, err := r.Admin.directory.Workspace(r.http.Context(), id)
	if err != nil {
		return err
	}
	members, err := r.Admin.directory.Members(r.http.Context(), id, r.Form.Get("q"), listedMembers)
	if err != nil {
		return err
	}
	return c.show(r, "Workspaces", "workspace", fields{"Workspace": workspace, "Members": members})
}

func changeMembers(r *request) error {
	members, page := "/admin/workspaces/"+r.id("id")+"/members/", "/workspace?id="+url.QueryEscape(r.Form.Get("id"))
	switch r.Form.Get("action") {
	case "add":
		return r.do("POST "+members+"invite", fields{"email": r.Form.Get("email"), "role": r.Form.Get("role")}, page)
	case "role":
		return r.do("PATCH "+members+r.id("user"), fields{"role": r.Form.Get("role")}, page)
	case "remove":
		return r.do("DELETE "+members+r.id("user"), nil, page)
	default:
		return unknownAction()
	}
}

func (c *Console) showApps(r *request) error {
	clients, clientsErr := r.Admin.directory.Clients(r.http.Context())
	services, err := r.Admin.directory.Services(r.http.Context())
	if err = cmp.Or(err, clientsErr); err != nil {
		return err
	}
	return c.show(r, "Apps", "apps", fields{"Clients": clients, "Services": services})
}

func (c *Console) changeApps(r *request) error {
	apps, name := "/admin/client-apps", strings.TrimSpace(r.Form.Get("name"))
	if r.Form.Get("kind") == "service" {
		apps = "/admin/service-apps"
	}
	var made any
	var err error
	switch action := r.Form.Get("action"); action {
	case "activate", "deactivate":
		return r.do("PATCH "+apps+"/"+r.id("id"), fields{"is_active": action == "activate"}, "/apps")
	case "add-client":
		return r.do("POST /admin/client-apps", fields{"name": name, "redirect_uris": strings.Fields(r.Form.Get("redirect_uris"))}, "/apps")
	case "add-service":
		made, err = r.Admin.Do("POST /admin/service-apps", fields{"name": name, "service_name": name})
	case "rotate":
		made, err = r.Admin.Do("POST /admin/service-apps/"+r.id("id")+"/rotate-key", nil)
	default:
		err = unknownAction()
	}
	if err != nil {
		return err
	}
	keyed, _ := made.(directory.ServiceApp)
	return r.doneWithSecret(keyed.Key, "The key of %s is shown only this once.", keyed.Service)
}
