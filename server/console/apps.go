package console

import (
	"cmp"
	"regexp"
	"strings"

	"github.com/sentinel/sentinel/server/identity/directory"
)

func (c *Console) showApps(r *request) error {
	clients, clientsErr := r.Admin.directory.Clients(r.http.Context())
	services, err := r.Admin.directory.Services(r.http.Context())
	if err = cmp.Or(err, clientsErr); err != nil {
		return err
	}
	return c.show(r, "Apps", "apps", fields{"Clients": clients, "Services": services})
}

func changeApps(r *request) error {
	app, name := "/admin/client-apps/"+r.id("id"), strings.TrimSpace(r.Form.Get("name"))
	if r.Form.Get("kind") == "service" {
		app = "/admin/service-apps/" + r.id("id")
	}
	client := fields{"name": name, "redirect_uris": splitURIs(r.Form.Get("redirect_uris"))}
	switch action := r.Form.Get("action"); action {
	case "activate", "deactivate":
		return r.do("PATCH "+app, fields{"is_active": action == "activate"}, r.subject("The app")+" is "+action+"d.")
	case "delete":
		return r.do("DELETE "+app, nil, r.subject("The app")+" is deleted.")
	case "add-client":
		return r.do("POST /admin/client-apps", client, name+" is added.")
	case "save":
		return r.do("PATCH /admin/client-apps/"+r.id("id"), client, name+" is saved.")
	case "add-service":
		return r.makeKey("POST /admin/service-apps", fields{"name": name, "service_name": name})
	case "rotate":
		return r.makeKey("POST /admin/service-apps/"+r.id("id")+"/rotate-key", nil)
	default:
		return unknownAction()
	}
}

func (r *request) makeKey(request string, body fields) error {
	made, err := r.Admin.Do(request, body)
	if err != nil {
		return err
	}
	app, _ := made.(directory.ServiceApp)
	return r.doneWithSecret(app.Key, "The key of %s is shown only this once.", app.Service)
}

// nextURI finds a comma or semicolon that starts another URI. Any other may be part of a path.
var nextURI = regexp.MustCompile(`(?i)[,;]([a-z][a-z0-9+.-]*://)`)

// splitURIs reads a list as people write one: with spaces, lines, commas or semicolons.
func splitURIs(list string) (uris []string) {
	for uri := range strings.FieldsSeq(nextURI.ReplaceAllString(list, " $1")) {
		if uri = strings.Trim(uri, ",;"); uri != "" {
			uris = append(uris, uri)
		}
	}
	return uris
}
