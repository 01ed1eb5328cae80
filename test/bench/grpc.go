package main

import (
	"context"
	"crypto/tls"
	"errors"
	"strconv"
	"strings"

	a2apb "github.com/a2aproject/a2a-go/v2/a2apb/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
)

// connectGRPC sends the same text as the other loads do, with the official client.
func connectGRPC(address string, secure *tls.Config) (client, error) {
	conn, err := grpc.NewClient("passthrough:///"+address, grpc.WithTransportCredentials(credentials.NewTLS(secure)), grpc.WithNoProxy())
	if err != nil {
		return client{}, err
	}
	service := a2apb.NewA2AServiceClient(conn)
	parts := []*a2apb.Part{{Content: &a2apb.Part_Text{Text: newSender("", "message/send", sendBytes).text}}}
	return client{conn, func(headers string, number int64) error {
		sent := metadata.MD{}
		for line := range strings.Lines(headers) {
			name, value, _ := strings.Cut(strings.TrimSpace(line), ": ")
			sent.Set(name, value)
		}
		answer, err := service.SendMessage(metadata.NewOutgoingContext(context.Background(), sent), &a2apb.SendMessageRequest{
			Tenant: "bench", Message: &a2apb.Message{MessageId: strconv.FormatInt(number, 10), Role: a2apb.Role_ROLE_USER, Parts: parts},
		})
		if err == nil && answer.GetTask() == nil {
			return errors.New("the answer is no task")
		}
		return err
	}}, nil
}
