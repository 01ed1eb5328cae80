package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os/user"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/store"
	"github.com/sentinel/sentinel/telemetry"
)

func newIdentityCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "identity",
		Short:   "Make the first app, service, workspace and member",
		Long:    "These commands write to the database directly, so the gateway need not be running.",
		Example: "  sentinel identity workspace add --slug eng",
		Args:    cobra.NoArgs,
		RunE:    showHelp,
	}
	for _, add := range []*cobra.Command{newAppAdd(), newServiceAdd(), newWorkspaceAdd(), newMemberAdd()} {
		noun := &cobra.Command{Use: add.Use, Short: add.Short, Example: add.Example, Args: cobra.NoArgs, RunE: showHelp}
		add.Use = "add"
		noun.AddCommand(add)
		cmd.AddCommand(noun)
	}
	return cmd
}

// added is what an add command has made: an id, the whole of it as JSON, and a line for people.
type added struct {
	id      directory.ID
	whole   any
	summary string
}

func newAddCommand(noun, short, flags string, add func(context.Context, *directory.Directory) (added, error)) *cobra.Command {
	var (
		path   string
		asJSON bool
	)
	cmd := &cobra.Command{Use: noun, Short: short, Example: "  sentinel identity " + noun + " add " + flags, Args: cobra.NoArgs}
	addConfigFlag(cmd, &path)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		cfg, err := loadConfig(path)
		if err == nil && cfg.Identity == nil {
			err = fmt.Errorf("%s has no identity block", path)
		}
		if err != nil {
			return err
		}
		made, err := addRecorded(cmd.Context(), cfg, cmd.ErrOrStderr(), noun, add)
		switch {
		case err != nil:
			return err
		case asJSON:
			return json.NewEncoder(cmd.OutOrStdout()).Encode(made.whole)
		default:
			_, err = fmt.Fprintln(cmd.OutOrStdout(), made.summary)
			return err
		}
	}
	return cmd
}

// addRecorded sends an audit line that would go to standard output to stderr, since the result is printed there.
func addRecorded(ctx context.Context, cfg *config.Config, stderr io.Writer, noun string, add func(context.Context, *directory.Directory) (added, error)) (made added, _ error) {
	who := "shell"
	if current, err := user.Current(); err == nil {
		who += ":" + current.Username
	}
	options := server.Options{Version: currentVersion(), Stdout: stderr, Stderr: stderr}
	err := server.ChangeStore(ctx, cfg, options, who, "identity/"+noun+".add", func(db *store.DB, record *telemetry.Record) (err error) {
		made, err = add(ctx, directory.New(db))
		record.ResourceType, record.ResourceID = "identity", string(made.id)
		return err
	})
	return made, err
}

func newAppAdd() *cobra.Command {
	var (
		name      directory.Name
		redirects directory.List[directory.RedirectURI]
	)
	cmd := newAddCommand("app", "Register an app that people sign in to", "--name Portal --redirect-uri https://portal.example.com/callback",
		func(ctx context.Context, dir *directory.Directory) (added, error) {
			app, err := dir.AddClient(ctx, name, redirects)
			return added{app.ID, app, "client_id: " + string(app.ID)}, err
		})
	textFlag(cmd, &name, "name", "the app's `name`")
	cmd.Flags().Func("redirect-uri", "a `URL` that people come back to; repeat it for more", func(text string) error {
		uri, err := directory.Parse[directory.RedirectURI](text)
		redirects = append(redirects, uri)
		return err
	})
	return requireFlags(cmd, "name", "redirect-uri")
}

func newServiceAdd() *cobra.Command {
	var name directory.Label
	cmd := newAddCommand("service", "Register a backend, and print its key once", "--name reports",
		func(ctx context.Context, dir *directory.Directory) (added, error) {
			app, err := dir.AddService(ctx, directory.Name(name), name, nil, nil)
			return added{app.ID, app, fmt.Sprintf("id:      %s\napi_key: %s\nThe key is not shown again.", app.ID, app.Key)}, err
		})
	textFlag(cmd, &name, "name", "its service_`name`")
	return requireFlags(cmd, "name")
}

func newWorkspaceAdd() *cobra.Command {
	var (
		slug directory.Slug
		name directory.Name
	)
	cmd := newAddCommand("workspace", "Make a workspace, whose slug is a team", "--slug eng",
		func(ctx context.Context, dir *directory.Directory) (added, error) {
			workspace, err := dir.AddWorkspace(ctx, slug, name, nil, nil)
			return added{workspace.ID, workspace, "id: " + string(workspace.ID)}, err
		})
	textFlag(cmd, &slug, "slug", "its `name` as a team")
	textFlag(cmd, &name, "name", "its `name` for people (default: the slug)")
	return requireFlags(cmd, "slug")
}

func newMemberAdd() *cobra.Command {
	var row directory.Enrolment
	cmd := newAddCommand("member", "Put a person into a workspace, before or after their first sign-in", "--workspace eng --email you@example.com --role owner",
		func(ctx context.Context, dir *directory.Directory) (added, error) {
			row.Role = cmp.Or(row.Role, directory.Viewer)
			return enrol(ctx, dir, row)
		})
	textFlag(cmd, &row.Workspace, "workspace", "the workspace's `slug`")
	textFlag(cmd, &row.Email, "email", "the `address` that their provider has verified")
	textFlag(cmd, &row.Role, "role", "their `role`: viewer (the default), editor, admin or owner")
	return requireFlags(cmd, "workspace", "email")
}

func enrol(ctx context.Context, dir *directory.Directory, row directory.Enrolment) (added, error) {
	rows := []directory.Enrolment{row}
	imported, err := dir.Enrol(ctx, rows)
	switch {
	case err != nil:
		return added{}, err
	case rows[0].Error != nil:
		return added{}, errors.New(*rows[0].Error)
	case imported.MembershipsAdded == 0:
		return added{}, fmt.Errorf("%s is a member of %s already, and keeps their role", row.Email, row.Workspace)
	}
	person, err := dir.UserWithEmail(ctx, row.Email)
	return added{person.ID, map[string]any{"id": person.ID, "email": person.Email, "workspace": row.Workspace, "role": row.Role}, "id: " + string(person.ID)}, err
}
