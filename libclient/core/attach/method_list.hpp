// The methods that a client may put in an object's log: those that its keeper is known to have.
#pragma once

#include "libclient/core/replay/entry.hpp"
#include "libclient/core/storage/instance_directory.hpp"
#include "libclient/core/types/builtin_types.hpp"

namespace unilog::detail {

class MethodList {
 public:
  MethodList(const InstanceDirectory& instance, std::string name, const Manifest& manifest);

  // Readies a finished request for this object. Throws Error(type_mismatch) if it has a method that is not
  // listed.
  void admit(Request& request) {
    if (request.header().method >= listed_) admit_any(request);
  }

  // Whether the response shows a fault that a Correction mends. Then the request is the one to make next.
  bool correct(Request& request, std::string_view response) {
    return correction_ != nullptr && request.header().method == correction_->faulty &&
           correct_if_needed(request, response);
  }

 private:
  void admit_any(Request& request);
  bool correct_if_needed(Request& request, std::string_view response);
  bool lists(std::uint8_t method);
  void require(std::uint8_t method);

  const InstanceDirectory& instance_;
  std::string name_;
  std::uint64_t object_id_;
  const Correction* correction_;
  std::size_t listed_;
  std::size_t first_listed_;  // in the manifest itself
};

}  // namespace unilog::detail
