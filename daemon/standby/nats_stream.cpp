#include <fcntl.h>
#include <nats/nats.h>
#include <sys/auxv.h>

#include <cstdlib>

#include "daemon/standby/connect_watchdog.hpp"
#include "daemon/standby/stream.hpp"
#include "libclient/core/os/posix_files.hpp"
#include "libclient/core/os/text.hpp"

namespace unilog::daemon {
namespace {

using namespace unilog::detail;

constexpr std::int64_t kPatienceMs = 3000;
constexpr std::int64_t kWritePatienceMs = 15000;
constexpr std::size_t kHeaderBytes = 1024;

// Receives what a libnats function makes, and destroys it.
template <class T, void (*Destroy)(T*)>
class Owned {
 public:
  Owned() = default;
  Owned(const Owned&) = delete;
  Owned& operator=(const Owned&) = delete;
  ~Owned() { Destroy(made_); }
  T** out() { return &made_; }
  T* get() const { return made_; }

 private:
  T* made_ = nullptr;
};
using Msg = Owned<natsMsg, natsMsg_Destroy>;

// The client's own words, without the place in its source.
std::string explain(natsStatus status) {
  natsStatus last = NATS_OK;
  const char* const text = nats_GetLastError(&last);
  if (text == nullptr || last != status) return natsStatus_GetText(status);
  const std::string_view words = text;
  const std::size_t place = words.find("): ");
  return printable(place == std::string_view::npos ? words : words.substr(place + 3));
}

std::string read_secret(const std::string& path) {
  Fd fd = open_file(path, O_RDONLY);
  if (!fd) throw_errno("cannot read " + path, ENOENT);
  std::string secret(4096, '\0');
  secret.resize(PosixFile(std::move(fd), path).read(0, secret.data(), secret.size()));
  secret.erase(secret.find_last_not_of("\r\n") + 1);
  return secret;
}

// A dot would divide a subject. No object has a tilde in its name.
std::string escaped(std::string object) {
  std::replace(object.begin(), object.end(), '.', '~');
  return object;
}

// libnats loads OpenSSL's default authorities into every context, and can only add to them. So this process
// is given none. Only the first call writes, and it comes before any thread that might read the environment.
void forget_system_authorities() {
  if (getauxval(AT_SECURE) != 0) {
    throw Error(Errc::system,
                "--nats-ca cannot replace the system's authorities while unilogd is set-user-ID, "
                "set-group-ID or has file capabilities; run it without them");
  }
  constexpr std::string_view kNothing = "/dev/null";
  for (const char* const variable : {"SSL_CERT_FILE", "SSL_CERT_DIR"}) {
    const char* const value = std::getenv(variable);
    if ((value == nullptr || value != kNothing) && setenv(variable, kNothing.data(), 1) != 0)
      throw_errno("cannot use --nats-ca");
  }
}

void configure(natsOptions* to, const NatsOptions& from) {
  const auto set = [](natsStatus status, const char* what) {
    if (status != NATS_OK) throw Error(Errc::system, cat("cannot use ", what, ": ", explain(status)));
  };
  std::vector<const char*> urls;
  bool secure = !from.ca_file.empty() || !from.certificate_file.empty();
  for (const std::string& url : from.urls) {
    urls.push_back(url.c_str());
    secure |= url.starts_with("tls://");
  }
  set(natsOptions_SetServers(to, urls.data(), static_cast<int>(urls.size())), "--nats");
  set(natsOptions_SetName(to, cat("unilogd on ", printable(from.node)).c_str()), "--nats-node");
  // After a break, nothing is known until the stream has been read again; so the caller reconnects.
  natsOptions_SetAllowReconnect(to, false);
  natsOptions_SetSendAsap(to, true);
  natsOptions_SetTimeout(to, kPatienceMs);
  natsOptions_SetWriteDeadline(to, kWritePatienceMs);
  // The default handler prints. What it would say comes back as a failed request too.
  natsOptions_SetErrorHandler(
      to, [](natsConnection*, natsSubscription*, natsStatus, void*) {}, nullptr);

  if (secure) set(natsOptions_SetSecure(to, true), "TLS");
  if (!from.ca_file.empty())
    set(natsOptions_LoadCATrustedCertificates(to, from.ca_file.c_str()), "--nats-ca");
  if (!from.certificate_file.empty()) {
    set(natsOptions_LoadCertificatesChain(to, from.certificate_file.c_str(), from.key_file.c_str()),
        "--nats-cert and --nats-key");
  }
  if (!from.credentials_file.empty()) {
    set(natsOptions_SetUserCredentialsFromFiles(to, from.credentials_file.c_str(), nullptr), "--nats-creds");
  }
  if (!from.user.empty()) {
    set(natsOptions_SetUserInfo(to, from.user.c_str(), read_secret(from.password_file).c_str()),
        "--nats-user");
  }
  if (!from.token_file.empty()) {
    set(natsOptions_SetToken(to, read_secret(from.token_file).c_str()), "--nats-token-file");
  }
}

class NatsStream final : public Stream {
 public:
  NatsStream(const NatsOptions& options, const std::string& object, Pulse& pulse)
      : name_(cat(options.prefix, "_", escaped(object))),
        messages_(cat(options.prefix, ".", escaped(object), ".log")),
        knocks_(cat(options.prefix, ".", escaped(object), ".knock")),
        replicas_(options.replicas),
        pulse_(pulse) {
    connect(options);
    jsOptions defaults;
    jsOptions_Init(&defaults);
    defaults.Wait = kPatienceMs;
    check(natsConnection_JetStream(context_.out(), connection_.get(), &defaults), "open");
  }

  const std::string& name() const override { return name_; }

  std::size_t largest_message() const override {
    const auto limit = static_cast<std::size_t>(natsConnection_GetMaxPayload(connection_.get()));
    return limit - std::min(limit, kHeaderBytes);
  }

  void create() override {
    const char* subjects[] = {messages_.c_str(), knocks_.c_str()};
    jsStreamConfig config;
    jsStreamConfig_Init(&config);
    config.Name = name_.c_str();
    config.Subjects = subjects;
    config.SubjectsLen = std::size(subjects);
    config.Storage = js_FileStorage;
    config.Discard = js_DiscardNew;  // if a limit is added, a refusal is better than a hole
    config.Replicas = replicas_;
    config.AllowDirect = true;
    jsErrCode code{};
    const natsStatus status = js_AddStream(nullptr, context_.get(), &config, nullptr, &code);
    check_answer(code == JSStreamNameExistErr ? NATS_OK : status, "create");
  }

  Extent extent() override {
    Owned<jsStreamInfo, jsStreamInfo_Destroy> info;
    jsErrCode code{};
    const natsStatus status = js_GetStreamInfo(info.out(), context_.get(), name_.c_str(), nullptr, &code);
    check_answer(code == JSStreamNotFoundErr ? NATS_OK : status, "examine");
    if (code == JSStreamNotFoundErr) return {};
    const jsStreamState& state = info.get()->State;
    return {state.FirstSeq, state.LastSeq, state.Msgs};
  }

  std::optional<Stored> last() override {
    Msg message;
    jsErrCode code{};
    const natsStatus status =
        js_GetLastMsg(message.out(), context_.get(), name_.c_str(), messages_.c_str(), nullptr, &code);
    return stored(code == JSStreamNotFoundErr ? NATS_NOT_FOUND : status, message);
  }

  std::optional<Stored> next(std::uint64_t from) override {
    jsDirectGetMsgOptions wanted{.Sequence = from, .NextBySubject = messages_.c_str()};
    Msg message;
    return stored(js_DirectGetMsg(message.out(), context_.get(), name_.c_str(), nullptr, &wanted), message);
  }

  bool publish(std::string_view bytes, std::uint64_t after) override {
    Msg message;
    check(natsMsg_Create(message.out(), messages_.c_str(), nullptr, bytes.data(),
                         static_cast<int>(bytes.size())),
          "write");
    // Not through jsPubOptions, which takes 0 for "any".
    check(natsMsgHeader_Set(message.get(), "Nats-Expected-Last-Sequence", cat(after).c_str()), "write");
    jsErrCode code{};
    const natsStatus status = js_PublishMsg(nullptr, context_.get(), message.get(), nullptr, &code);
    if (code == JSStreamWrongLastSequenceErr) return false;
    check_answer(status, "write");
    return true;
  }

  void knock() override {
    check_answer(js_Publish(nullptr, context_.get(), knocks_.c_str(), "", 0, nullptr, nullptr), "write");
  }

  void trim(std::uint64_t first) override {
    if (first <= 1) return;  // which the server would take for "everything"
    jsOptions purge;
    jsOptions_Init(&purge);
    purge.Stream.Purge.Sequence = first;
    check_answer(js_PurgeStream(context_.get(), name_.c_str(), &purge, nullptr), "trim");
  }

 private:
  void connect(const NatsOptions& options) {
    if (!options.ca_file.empty()) forget_system_authorities();
    const ConnectWatchdog watchdog(pulse_);
    Owned<natsOptions, natsOptions_Destroy> settings;
    check(natsOptions_Create(settings.out()), "open");
    configure(settings.get(), options);
    const natsStatus status = natsConnection_Connect(connection_.out(), settings.get());
    if (status == NATS_OK) return;
    const std::string stall =
        cat("a server did not finish its handshake in ", ConnectWatchdog::kLongestAttempt.count(), " s");
    // With several servers, the status is the last one's.
    const std::string cause = !watchdog.intervened()     ? explain(status)
                              : options.urls.size() == 1 ? stall
                                                         : cat(explain(status), ", and ", stall);
    throw Error(Errc::system, cat("cannot connect to NATS: ", cause,
                                  "; check the server, and the --nats options of unilogd"));
  }

  void check(natsStatus status, const char* action) const {
    if (status == NATS_OK) return;
    const bool silent = status == NATS_TIMEOUT || status == NATS_NO_RESPONDERS;
    throw Error(Errc::timeout,
                cat("cannot ", action, " the stream ", name_, ": ", explain(status),
                    silent ? "; check that JetStream is on, has a quorum and admits this user" : ""));
  }

  void check_answer(natsStatus status, const char* action) const {
    check(status, action);
    pulse_.answered();
  }

  std::optional<Stored> stored(natsStatus status, const Msg& message) const {
    check_answer(status == NATS_NOT_FOUND ? NATS_OK : status, "read");
    if (status == NATS_NOT_FOUND) return std::nullopt;
    return Stored{
        natsMsg_GetSequence(message.get()),
        {natsMsg_GetData(message.get()), static_cast<std::size_t>(natsMsg_GetDataLength(message.get()))}};
  }

  const std::string name_;
  const std::string messages_;
  const std::string knocks_;
  const int replicas_;
  Pulse& pulse_;
  Owned<natsConnection, natsConnection_Destroy> connection_;
  Owned<jsCtx, jsCtx_Destroy> context_;
};

}  // namespace

void require_nats() {}

std::unique_ptr<Stream> connect_stream(const NatsOptions& options, const std::string& object, Pulse& pulse) {
  if (options.urls.empty())
    throw Error(Errc::system, "unilogd knows no NATS server; start it with --nats URL");
  return std::make_unique<NatsStream>(options, object, pulse);
}

}  // namespace unilog::daemon
