package provider

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"strconv"

	"github.com/sentinel/sentinel/server/config"
)

func (p *Provider) githubEndpoints() *endpoints {
	return &endpoints{Authorization: p.Config.Issuer + "/login/oauth/authorize", Token: p.Config.Issuer + "/login/oauth/access_token"}
}

func (p *Provider) githubAPI() string {
	if p.Config.Issuer == config.GitHubIssuer {
		return "https://api.github.com"
	}
	return p.Config.Issuer + "/api/v3" // where Enterprise Server has it
}

// checkGitHubToken asks whether the token is of our own app. Any app's token would show a profile.
func (p *Provider) checkGitHubToken(ctx context.Context, token string) error {
	body, _ := json.Marshal(map[string]string{"access_token": token}) // strings cannot fail
	client := base64.StdEncoding.EncodeToString([]byte(p.Config.ClientID + ":" + string(p.Config.ClientSecret)))
	address := p.githubAPI() + "/applications/" + url.PathEscape(p.Config.ClientID) + "/token"
	return githubFailure(p.ask(ctx, http.MethodPost, address, "Basic "+client, bytes.NewReader(body), new(struct{})))
}

func githubFailure(err error) error {
	if status, answered := errors.AsType[statusError](err); answered && status < http.StatusInternalServerError {
		return rejected(err)
	}
	if err != nil {
		return unreachable(err)
	}
	return nil
}

// githubPerson goes by the id, since a login can be given up and taken by another.
func (p *Provider) githubPerson(ctx context.Context, token string) (Person, error) {
	var user struct {
		ID          int64
		Login, Name string
		AvatarURL   string `json:"avatar_url"`
	}
	var emails []struct {
		Email             string
		Primary, Verified bool
	}
	err := p.ask(ctx, http.MethodGet, p.githubAPI()+"/user", "Bearer "+token, nil, &user)
	if err == nil && user.ID == 0 {
		err = errors.New("the profile has no id")
	}
	if err == nil {
		err = p.ask(ctx, http.MethodGet, p.githubAPI()+"/user/emails", "Bearer "+token, nil, &emails)
	}
	person := Person{Subject: strconv.FormatInt(user.ID, 10), Name: cmp.Or(user.Name, user.Login), Picture: user.AvatarURL}
	for _, email := range emails {
		if email.Primary {
			person.Email, person.EmailVerified = email.Email, email.Verified
		}
	}
	return person, githubFailure(err)
}
