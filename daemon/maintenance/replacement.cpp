#include "daemon/maintenance/replacement.hpp"

#include "daemon/maintenance/payload_copy.hpp"

namespace unilog::daemon {

LogClosing::LogClosing(const InstanceDirectory& instance, Snapshot& snapshot)
    : instance_(instance), snapshot_(snapshot) {
  if (!snapshot.segment().empty()) {
    const shm::Log& log = attachment_.emplace(instance, name(), Attachment::Purpose::daemon).object().log;
    status_ = log.header().status.load();
    notice_ = log.notice();
    return;
  }
  if (!exclude_users(users_, instance.object_dir(name()))) {
    throw Error(Errc::in_use, cat("processes still use the lost or damaged segment of '", name(),
                                  "', and a new one would be a second log; end them first"));
  }
}

void LogClosing::close() const {
  if (!attachment_) return;
  const Attachment own(instance_, name(), Attachment::Purpose::daemon);
  set_status(own.object().log, shm::Status::moved, "");
  snapshot_.follow(own.object().log);
}

std::string LogClosing::run(const std::function<std::string()>& work) const {
  try {
    return work();
  } catch (const Error&) {
    if (attachment_ && instance_.manifest(name()).id == snapshot_.manifest().id) {
      set_status(attachment_->object().log, status_, notice_);
    }
    throw;
  }
}

void replace(const JobContext& job, const Replica& replica) {
  Manifest manifest = job.snapshot.manifest();
  manifest.id = random_number();
  manifest.type = replica.type().description;
  const auto fill = [&](History history) {
    copy_payloads(job.snapshot, payloads_in(replica), history.files);
    Start start;
    job.progress.during("writing the new checkpoint", [&] { start = write_state(history, replica); });
    return start;
  };
  install_object(job.instance, job.snapshot.name(), manifest, fill, true);
}

}  // namespace unilog::daemon
