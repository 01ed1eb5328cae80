package identity

import (
	"github.com/sentinel/sentinel/server/identity/directory"
)

func (s *Service) appRoutes() []route {
	const clients, services = "/admin/client-apps", "/admin/service-apps"
	return []route{
		{"GET " + clients, adminTier, "client_apps.list", reads, func(c *call) (any, error) { return s.dir.Clients(c.ctx) }},
		{"POST " + clients, adminTier, "client_apps.create", creates, s.addClient},
		{"GET " + clients + "/{id}", adminTier, "client_apps.get", reads, func(c *call) (any, error) { return s.dir.Client(c.ctx, c.id("id")) }},
		{"PATCH " + clients + "/{id}", adminTier, "client_apps.update", changes, s.changeClient},
		{"DELETE " + clients + "/{id}", adminTier, "client_apps.delete", changes, func(c *call) (any, error) { return nil, s.dir.RemoveClient(c.ctx, c.id("id")) }},

		{"GET " + services, adminTier, "service_apps.list", reads, func(c *call) (any, error) { return s.dir.Services(c.ctx) }},
		{"POST " + services, adminTier, "service_apps.create", creates, s.addService},
		{"GET " + services + "/{id}", adminTier, "service_apps.get", reads, func(c *call) (any, error) { return s.dir.Service(c.ctx, c.id("id")) }},
		{"PATCH " + services + "/{id}", adminTier, "service_apps.update", changes, s.changeService},
		{"POST " + services + "/{id}/rotate-key", adminTier, "service_apps.rotate", changes, func(c *call) (any, error) { return s.dir.RotateKey(c.ctx, c.id("id")) }},
		{"DELETE " + services + "/{id}", adminTier, "service_apps.delete", changes, func(c *call) (any, error) { return nil, s.dir.RemoveService(c.ctx, c.id("id")) }},
	}
}

func (s *Service) addClient(c *call) (any, error) {
	given, err := body[struct {
		Name         directory.Name                        `json:"name"`
		RedirectURIs directory.List[directory.RedirectURI] `json:"redirect_uris"`
	}](c)
	if err != nil {
		return nil, err
	}
	app, err := s.dir.AddClient(c.ctx, given.Name, given.RedirectURIs)
	c.Record.ResourceID = string(app.ID)
	return app, err
}

func (s *Service) changeClient(c *call) (any, error) {
	change, err := body[directory.ClientChange](c)
	if err == nil {
		err = s.dir.ChangeClient(c.ctx, c.id("id"), change)
	}
	if err != nil {
		return nil, err
	}
	return s.dir.Client(c.ctx, c.id("id"))
}

func (s *Service) addService(c *call) (any, error) {
	given, err := body[struct {
		Name      directory.Name                   `json:"name"`
		Service   directory.Label                  `json:"service_name"`
		Origins   directory.List[directory.Origin] `json:"allowed_origins,omitzero"`
		Audiences directory.List[directory.Name]   `json:"allowed_idp_audiences,omitzero"`
	}](c)
	if err != nil {
		return nil, err
	}
	app, err := s.dir.AddService(c.ctx, given.Name, given.Service, given.Origins, given.Audiences)
	c.Record.ResourceID = string(app.ID)
	return app, err
}

func (s *Service) changeService(c *call) (any, error) {
	change, err := body[directory.ServiceChange](c)
	if err == nil {
		err = s.dir.ChangeService(c.ctx, c.id("id"), change)
	}
	if err != nil {
		return nil, err
	}
	return s.dir.Service(c.ctx, c.id("id"))
}
