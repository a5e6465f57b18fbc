package sender

import (
	"cmp"
	"errors"
	"fmt"
	"hash/crc32"
	"net"
	"net/http"
	"strconv"

	"github.com/troupe-run/troupe/engine"
	"github.com/troupe-run/troupe/internal/send/smpp"
)

func (a *attempt) sms() error {
	centre := a.config.SMPP
	byDefault := centre.Host != "" && (centre.Preferred || a.config.SMS.URL == "")
	if a.action.Name == "smpp" || a.action.Name == "" && byDefault {
		a.protocol = "smpp"
		return a.smsByCentre()
	}
	return a.smsByGateway()
}

func (a *attempt) smsByGateway() error {
	own := a.config.SMS
	server, client, err := a.server(engine.Server{Host: own.URL, User: own.Key, Password: own.Secret}, "sms.url")
	if err != nil {
		return err
	}
	header := a.header()
	header.Set("Content-Type", "application/json")
	header["API_KEY"], header["API_SECRET"] = []string{server.User}, []string{server.Password} // Set would change their case
	_, err = a.call(client, engine.Request{Method: http.MethodPost, URL: server.Host, Header: header, Body: encode(struct {
		To      []string `json:"to"`
		Message string   `json:"message"`
		From    string   `json:"from"`
	}{[]string{"tel:" + a.action.Target}, a.action.Body, cmp.Or(a.action.Headers["From"], own.From)})})
	return err
}

func (a *attempt) smsByCentre() error {
	own := a.config.SMPP
	server, client, err := a.server(engine.Server{Host: own.Host, Port: int(own.Port), User: own.SystemID, Password: own.Password}, "smpp.host")
	if err != nil {
		return err
	}
	message, err := smpp.Draft{
		From: cmp.Or(a.action.Headers["From"], own.From), To: a.action.Target, Text: a.action.Body,
		CountryCode: own.CountryCode, Reference: byte(crc32.ChecksumIEEE([]byte(a.letter.ID))),
	}.Encode()
	if err != nil {
		return finalf("%w", err)
	}
	const standardPort = 2775
	address := net.JoinHostPort(server.Host, strconv.Itoa(cmp.Or(server.Port, standardPort)))
	conn, err := client.Dial(a.ctx, address)
	if err == nil {
		defer conn.Close()
		err = submit(conn, server, message)
	}
	if a.count(len(a.action.Body), 0, err); err == nil {
		return nil
	}
	err = fmt.Errorf("%s: %w", address, err)
	if status, ok := errors.AsType[smpp.Status](err); ok {
		return setback{error: err, final: !status.Passing()}
	}
	return err
}

func submit(conn net.Conn, account engine.Server, message *smpp.Message) error {
	session, err := smpp.Bind(conn, account.User, account.Password)
	if err != nil {
		return err
	}
	err = session.Submit(message)
	_ = session.Unbind() // the fate of the message is settled
	return err
}
