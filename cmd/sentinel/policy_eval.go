package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/policy/trial"
)

func newPolicyEvalCommand() *cobra.Command {
	var (
		request                          trial.Request
		headers                          []string
		claims, params, body, answerBody string
	)
	cmd := &cobra.Command{
		Use:     "eval [FOLDER]",
		Short:   "Decide one call, and say why",
		Long:    "Decide one call, and say why. A denial exits 1.",
		Example: "  sentinel policy eval --user alice --team finance --agent billing --ip 10.1.2.3 --time 2026-03-02T09:30:00Z",
	}
	flags := cmd.Flags()
	flags.StringVar(&request.User, "user", "", "a verified `subject`, or unverified:NAME; without it the caller is anonymous")
	flags.StringVar(&request.Email, "email", "", "a verified `address`, or unverified:ADDRESS")
	flags.StringArrayVar(&request.Teams, "team", nil, "a `team` of the caller; repeat for more")
	flags.StringArrayVar(&request.Roles, "role", nil, "a `role` of the caller; repeat for more")
	flags.StringArrayVar(&request.Scopes, "scope", nil, "a `scope` of the token; repeat for more")
	flags.StringArrayVar(&request.Permissions, "permission", nil, "a `permission` that the credential names; repeat for more")
	flags.StringArrayVar(&request.Via, "via", nil, "an `agent` through which the call has come; repeat for more, in their order")
	flags.StringVar(&claims, "claims", "", "the token's claims, as a `JSON` object")
	flags.StringVar(&request.Agent, "agent", "", "the `name` of the agent; the default agent if left out")
	flags.StringVar(&request.Method, "method", "message/send", "the `method`, in any spelling")
	flags.StringVar(&request.IP, "ip", "127.0.0.1", "the client's `address`")
	flags.StringArrayVar(&headers, "header", nil, "a header `line`, as 'Name: value'; repeat for more")
	flags.StringVar(&request.Text, "text", "", "the `text` of the message")
	flags.StringVar(&params, "params", "", "the call's parameters, as a `JSON` object")
	flags.BoolVar(&request.Push, "push", false, "the message carries a push config")
	flags.StringVar(&body, "body", "", "a real request's `JSON`, or @FILE, or @- for standard input; it stands for --method, --text, --params and --push")
	flags.StringVar(&request.Path, "path", "", "the `path` of a REST request, such as /message:send or 'GET /v1/tasks/7'")
	flags.StringVar(&request.Time, "time", "", "when the call arrives, in `RFC3339`; now if left out")
	flags.StringVar(&request.Answer, "answer", "", "the `text` of the agent's response, for the rules on responses")
	flags.StringVar(&answerBody, "answer-body", "", "a real response's `JSON`, or @FILE, or @- for standard input")
	flags.StringArrayVar(&request.CheckersObject, "checker-objects", nil, "an outside `checker` that objects to every text; none is called")
	completeWith(cmd, "method", policy.Methods(nil))
	return policyTool(cmd, func(p *loadedPolicy, _ []string) (toolResult, bool, error) {
		request.Headers = map[string][]string{}
		for _, line := range headers {
			name, value, found := strings.Cut(line, ":")
			if !found {
				return nil, false, errors.New("--header takes 'Name: value'")
			}
			name = strings.ToLower(name)
			request.Headers[name] = append(request.Headers[name], value)
		}
		if err := errors.Join(objectFlag("--claims", claims, &request.Claims), objectFlag("--params", params, &request.Params)); err != nil {
			return nil, false, err
		}
		if body != "" || request.Path != "" {
			text, err := bodyFlag(body, cmd.InOrStdin())
			if err != nil {
				return nil, false, fmt.Errorf("--body: %w", err)
			}
			if request.Body = trial.Body(text); !flags.Changed("method") {
				request.Method = ""
			}
		}
		answer, err := bodyFlag(answerBody, cmd.InOrStdin())
		if err != nil {
			return nil, false, fmt.Errorf("--answer-body: %w", err)
		}
		request.AnswerBody = trial.Body(answer)
		result, err := trial.Run(cmd.Context(), p.engine, p.agents, &request)
		if err == nil && p.cfg != nil && result.Allow {
			if why := request.Unauthenticated(p.cfg); why != "" {
				cmd.PrintErrln("warning: no such call gets as far as the policy:", why)
			}
		}
		return result, err == nil && result.Allow, err
	})
}

// bodyFlag reads its value as curl reads that of --data.
func bodyFlag(value string, stdin io.Reader) ([]byte, error) {
	switch file, isFile := strings.CutPrefix(value, "@"); {
	case !isFile:
		return []byte(value), nil
	case file == "-":
		return io.ReadAll(stdin)
	default:
		return os.ReadFile(file)
	}
}

func objectFlag(flag, text string, into *trial.Object) error {
	var ok bool
	if *into, ok = trial.ParseObject(text); !ok {
		return errors.New(flag + ` takes a JSON object, such as '{"tier": "gold"}'`)
	}
	return nil
}
