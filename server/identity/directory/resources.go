package directory

import (
	"context"
	"strconv"
	"strings"
)

const (
	maxShares = 1000
	// resourceBatch is how many resources are read, and judged, at a time.
	resourceBatch = 200
)

// ResourceName is what a service calls one of its resources.
type ResourceName struct {
	Service    Label `json:"service_name"`
	Type       Label `json:"resource_type"`
	ResourceID ID    `json:"resource_id"`
}

// Resource is who may reach a service's resource.
type Resource struct {
	ID ID `json:"id"`
	ResourceName
	WorkspaceID ID         `json:"workspace_id"`
	OwnerID     ID         `json:"owner_id"`
	Visibility  Visibility `json:"visibility"`
	Created     Time       `json:"created_at"`
	OwnerName   *Name      `json:"owner_name,omitempty"`
	OwnerEmail  *Email     `json:"owner_email,omitempty"`
	Shares      []Share    `json:"shares"`
}

// Grant is a user or a group, and what it may do.
type Grant struct {
	GranteeType GranteeType `json:"grantee_type"`
	GranteeID   ID          `json:"grantee_id"`
	Permission  Access      `json:"permission"`
}

// Share is a Grant on a resource.
type Share struct {
	ID       ID `json:"id"`
	Resource ID `json:"-"`
	Grant
	GrantedBy     *ID    `json:"granted_by"`
	Granted       Time   `json:"granted_at"`
	GranteeName   *Name  `json:"grantee_name,omitempty"`
	GranteeEmail  *Email `json:"grantee_email,omitempty"`
	GrantedByName *Name  `json:"granted_by_name,omitempty"`
}

// WithoutNames returns the resource with ids alone.
func (r Resource) WithoutNames() Resource {
	r.OwnerName, r.OwnerEmail, r.Shares = nil, nil, append([]Share{}, r.Shares...)
	for i := range r.Shares {
		r.Shares[i].GranteeName, r.Shares[i].GranteeEmail, r.Shares[i].GrantedByName = nil, nil, nil
	}
	return r
}

const (
	resourceColumns = `resources.id, service_name, resource_type, resource_id, workspace_id, owner_id, visibility, resources.created, users.name, users.email`
	ownedResources  = `resources LEFT JOIN users ON users.id = owner_id WHERE `
)

func (d *Directory) resources(ctx context.Context, where string, args ...any) ([]Resource, error) {
	found, err := list[Resource](ctx, d.read, `SELECT `+resourceColumns+` FROM `+ownedResources+where, args...)
	if err != nil {
		return nil, err
	}
	return found, d.addShares(ctx, found)
}

func (d *Directory) addShares(ctx context.Context, resources []Resource) error {
	if len(resources) == 0 {
		return nil
	}
	byID, ids, marks := map[ID]*Resource{}, make([]any, len(resources)), make([]string, len(resources))
	for i := range resources {
		resources[i].Shares = []Share{}
		byID[resources[i].ID], ids[i], marks[i] = &resources[i], resources[i].ID, "$"+strconv.Itoa(i+1)
	}
	shares, err := list[Share](ctx, d.read, `SELECT shares.id, resource, grantee_type, grantee_id, permission, granted_by, granted,
		COALESCE(grantee.name, circles.name), grantee.email, granter.name FROM shares
		LEFT JOIN users AS grantee ON grantee.id = grantee_id LEFT JOIN circles ON circles.id = grantee_id
		LEFT JOIN users AS granter ON granter.id = granted_by WHERE resource IN (`+strings.Join(marks, ",")+`) ORDER BY granted, shares.id`, ids...)
	if err != nil {
		return err
	}
	for _, share := range shares {
		byID[share.Resource].Shares = append(byID[share.Resource].Shares, share)
	}
	return nil
}

func firstResource(found []Resource, err error) (Resource, error) {
	if err == nil && len(found) == 0 {
		err = missing("resource")
	}
	if err != nil {
		return Resource{}, err
	}
	return found[0], nil
}

// Resource returns the record with an id.
func (d *Directory) Resource(ctx context.Context, id ID) (Resource, error) {
	return firstResource(d.resources(ctx, `resources.id = $1`, id))
}

// ResourceNamed returns the record of a service's resource.
func (d *Directory) ResourceNamed(ctx context.Context, name ResourceName) (Resource, error) {
	return firstResource(d.resources(ctx, `service_name = $1 AND resource_type = $2 AND resource_id = $3`, name.Service, name.Type, name.ResourceID))
}

// ResourcesAfter returns the next few of a workspace's resources of one type, by id. There are none at the end.
func (d *Directory) ResourcesAfter(ctx context.Context, workspace ID, service, kind Label, after ID) ([]Resource, error) {
	return d.resources(ctx, `workspace_id = $1 AND service_name = $2 AND resource_type = $3 AND resources.id > $4 ORDER BY resources.id LIMIT $5`,
		workspace, service, kind, after, resourceBatch)
}

// Resources lists those of a workspace and of a service, newest first. Either may be "" for any.
func (d *Directory) Resources(ctx context.Context, workspace ID, service Label, paging Paging) (Page[Resource], error) {
	found, err := page[Resource](ctx, d, paging, resourceColumns, ownedResources+`($1 = '' OR workspace_id = $1) AND ($2 = '' OR service_name = $2)`,
		"resources.created DESC, resources.id", workspace, service)
	if err != nil {
		return found, err
	}
	return found, d.addShares(ctx, found.Items)
}

// RegisterResource stores a resource whose owner is a member. One that is registered stays as it is.
func (d *Directory) RegisterResource(ctx context.Context, r Resource) (Resource, error) {
	err := d.write(ctx, func(w writer) error {
		if err := w.requireMember(r.WorkspaceID, r.OwnerID); err != nil {
			return err
		}
		return w.exec(nil, `INSERT INTO resources (id, service_name, resource_type, resource_id, workspace_id, owner_id, visibility, created)
			VALUES ($1, $2, $3, $4, $5, $6, $7, $8) ON CONFLICT DO NOTHING`, NewID(), r.Service, r.Type, r.ResourceID, r.WorkspaceID, r.OwnerID, r.Visibility, now())
	})
	if err != nil {
		return Resource{}, err
	}
	return d.ResourceNamed(ctx, r.ResourceName)
}

// SetVisibility opens a resource to its workspace, or closes it.
func (d *Directory) SetVisibility(ctx context.Context, id ID, visibility Visibility) error {
	return d.exec(ctx, missing("resource"), `UPDATE resources SET visibility = $2 WHERE id = $1`, id, visibility)
}

// RemoveResource takes its shares too.
func (d *Directory) RemoveResource(ctx context.Context, id ID) error {
	return d.exec(ctx, missing("resource"), `DELETE FROM resources WHERE id = $1`, id)
}

// PurgeResources removes all of a service's.
func (d *Directory) PurgeResources(ctx context.Context, service Label) error {
	return d.exec(ctx, nil, `DELETE FROM resources WHERE service_name = $1`, service)
}

// Share grants a resource to someone in its workspace, in the place of what they had.
func (d *Directory) Share(ctx context.Context, resource Resource, grant Grant, by ID) error {
	return d.write(ctx, func(w writer) (err error) {
		if grant.GranteeType == GranteeType(GroupKind) {
			_, err = one[ID](ctx, w.read, invalid("The group is not one of the workspace"),
				`SELECT id FROM circles WHERE id = $1 AND kind = 'group' AND workspace_id = $2`, grant.GranteeID, resource.WorkspaceID)
		} else {
			err = w.requireMember(resource.WorkspaceID, grant.GranteeID)
		}
		if err == nil {
			err = w.exec(nil, `INSERT INTO shares (id, resource, grantee_type, grantee_id, permission, granted_by, granted) VALUES ($1, $2, $3, $4, $5, $6, $7)
				ON CONFLICT (resource, grantee_id) DO UPDATE SET permission = excluded.permission, granted_by = excluded.granted_by, granted = excluded.granted`,
				NewID(), resource.ID, grant.GranteeType, grant.GranteeID, grant.Permission, by, now())
		}
		if err != nil {
			return err
		}
		return w.atMost(maxShares, "shares of a resource", `SELECT COUNT(*) FROM shares WHERE resource = $1`, resource.ID)
	})
}

// Unshare ends a grantee's share, if it has one.
func (d *Directory) Unshare(ctx context.Context, resource, grantee ID) error {
	return d.exec(ctx, nil, `DELETE FROM shares WHERE resource = $1 AND grantee_id = $2`, resource, grantee)
}
