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
	if r.moveToLastPage(found.Total, rowsInPage) {
		return c.showPeople(r)
	}
	return c.show(r, "People", "people", fields{"People": found.Items, "Blocked": c.blockedNow(), "Pages": r.pages(found.Total, rowsInPage)})
}

func changePerson(r *request) error {
	user := "/admin/users/" + r.id("id")
	switch action := r.Form.Get("action"); action {
	case "activate", "deactivate":
		return r.do("PATCH "+user, fields{"is_active": action == "activate"}, r.subject("The person")+" is "+action+"d.")
	case "revoke":
		return r.do("POST "+user+"/revoke-tokens", nil, "The tokens and connected apps of "+r.subject("this person")+" are revoked. They can sign in again.")
	default:
		return unknownAction()
	}
}

func (c *Console) showWorkspaces(r *request) error {
	found, err := r.Admin.directory.Workspaces(r.http.Context(), r.Form.Get("q"), r.paging())
	if err != nil {
		return err
	}
	if r.moveToLastPage(found.Total, rowsInPage) {
		return c.showWorkspaces(r)
	}
	return c.show(r, "Workspaces", "workspaces", fields{"Workspaces": found.Items, "Pages": r.pages(found.Total, rowsInPage)})
}

func addWorkspace(r *request) error {
	slug := strings.TrimSpace(r.Form.Get("slug"))
	return r.do("POST /admin/workspaces", fields{"slug": slug, "name": cmp.Or(strings.TrimSpace(r.Form.Get("name")), slug)}, "The workspace "+slug+" is added.")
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
	return c.show(r, "Workspaces", "workspace", fields{"Workspace": workspace, "Members": members, "Blocked": c.blockedNow()})
}

func changeMembers(r *request) error {
	member, role := "/admin/workspaces/"+r.id("id")+"/members/"+r.id("user"), r.Form.Get("role")
	if !r.Form.Has("back") {
		r.back = "/workspace?id=" + url.QueryEscape(r.Form.Get("id"))
	}
	switch r.Form.Get("action") {
	case "add":
		if err := r.Admin.AddMember(r.Form.Get("id"), r.Form.Get("email"), role); err != nil {
			return err
		}
		return r.done("%s is added as %s.", r.Form.Get("email"), role)
	case "role":
		return r.do("PATCH "+member, fields{"role": role}, r.subject("The member")+" is now "+role+".")
	case "remove":
		return r.do("DELETE "+member, nil, r.subject("The member")+" is removed.")
	default:
		return unknownAction()
	}
}
