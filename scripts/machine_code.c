// Compiles a kernel on the first Vulkan device, with the back end's pipeline layout, and prints the
// driver's statistics and assembly. It runs nothing, so the device need not exist.
// Usage: machine_code checked|unchecked FILE.spv     (whether the driver checks buffers' bounds)
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <vulkan/vulkan.h>

#define MUST(call) \
    if ((call) < VK_SUCCESS) fprintf(stderr, "failed: %s\n", #call), exit(1)
#define TYPE(name) .sType = VK_STRUCTURE_TYPE_##name
#define LOAD(name) PFN_##name name = (PFN_##name)vkGetDeviceProcAddr(device, #name)

enum { BINDINGS = 9, MOST_RECORDS = 64, MOST_BYTES = 1 << 24 };

static VkDevice open_device(VkBool32 checked) {
    VkApplicationInfo application = {TYPE(APPLICATION_INFO), .apiVersion = VK_API_VERSION_1_3};
    VkInstanceCreateInfo instance_info = {TYPE(INSTANCE_CREATE_INFO), .pApplicationInfo = &application};
    VkInstance instance;
    MUST(vkCreateInstance(&instance_info, NULL, &instance));
    VkPhysicalDevice chip = NULL;
    MUST(vkEnumeratePhysicalDevices(instance, &(uint32_t){1}, &chip));
    if (!chip) fprintf(stderr, "the driver lists no device\n"), exit(1);
    VkPhysicalDeviceProperties properties;
    vkGetPhysicalDeviceProperties(chip, &properties);
    printf("Device: %s\n", properties.deviceName);

    VkPhysicalDeviceRobustness2FeaturesEXT bounds = {
        TYPE(PHYSICAL_DEVICE_ROBUSTNESS_2_FEATURES_EXT), .robustBufferAccess2 = checked};
    VkPhysicalDevicePipelineExecutablePropertiesFeaturesKHR listings = {
        TYPE(PHYSICAL_DEVICE_PIPELINE_EXECUTABLE_PROPERTIES_FEATURES_KHR), &bounds, VK_TRUE};
    VkDeviceQueueCreateInfo queue = {TYPE(DEVICE_QUEUE_CREATE_INFO), .queueCount = 1, .pQueuePriorities = &(float){1}};
    const char *extensions[] = {"VK_KHR_pipeline_executable_properties", "VK_EXT_robustness2"};
    VkDeviceCreateInfo info = {
        TYPE(DEVICE_CREATE_INFO), &listings, .queueCreateInfoCount = 1, .pQueueCreateInfos = &queue,
        .enabledExtensionCount = 2, .ppEnabledExtensionNames = extensions,
        .pEnabledFeatures = &(VkPhysicalDeviceFeatures){.robustBufferAccess = checked}};
    VkDevice device;
    MUST(vkCreateDevice(chip, &info, NULL, &device));
    return device;
}

static VkPipelineLayout make_layout(VkDevice device) {
    VkDescriptorSetLayoutBinding bindings[BINDINGS];
    for (int at = 0; at < BINDINGS; at++) {
        VkDescriptorType kind = at ? VK_DESCRIPTOR_TYPE_STORAGE_BUFFER : VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER_DYNAMIC;
        bindings[at] = (VkDescriptorSetLayoutBinding){at, kind, 1, VK_SHADER_STAGE_COMPUTE_BIT};
    }
    VkDescriptorSetLayoutCreateInfo group_info = {
        TYPE(DESCRIPTOR_SET_LAYOUT_CREATE_INFO), .bindingCount = BINDINGS, .pBindings = bindings};
    VkDescriptorSetLayout group;
    MUST(vkCreateDescriptorSetLayout(device, &group_info, NULL, &group));
    VkPipelineLayoutCreateInfo info = {TYPE(PIPELINE_LAYOUT_CREATE_INFO), .setLayoutCount = 1, .pSetLayouts = &group};
    VkPipelineLayout layout;
    MUST(vkCreatePipelineLayout(device, &info, NULL, &layout));
    return layout;
}

static VkPipeline compile(VkDevice device, const char *path) {
    static uint32_t words[MOST_BYTES / 4];
    FILE *file = fopen(path, "rb");
    if (!file) perror(path), exit(1);
    VkShaderModuleCreateInfo module_info = {
        TYPE(SHADER_MODULE_CREATE_INFO), .codeSize = fread(words, 1, sizeof words, file), .pCode = words};
    VkShaderModule module;
    MUST(vkCreateShaderModule(device, &module_info, NULL, &module));
    VkComputePipelineCreateInfo info = {
        TYPE(COMPUTE_PIPELINE_CREATE_INFO),
        .flags = VK_PIPELINE_CREATE_CAPTURE_STATISTICS_BIT_KHR | VK_PIPELINE_CREATE_CAPTURE_INTERNAL_REPRESENTATIONS_BIT_KHR,
        .stage = {TYPE(PIPELINE_SHADER_STAGE_CREATE_INFO), .stage = VK_SHADER_STAGE_COMPUTE_BIT, .module = module, .pName = "main"},
        .layout = make_layout(device)};
    VkPipeline pipeline;
    MUST(vkCreateComputePipelines(device, NULL, 1, &info, NULL, &pipeline));
    return pipeline;
}

int main(int count, char **words) {
    if (count != 3) return fprintf(stderr, "usage: machine_code checked|unchecked FILE.spv\n"), 2;
    VkDevice device = open_device(!strcmp(words[1], "checked"));
    VkPipelineExecutableInfoKHR kernel = {TYPE(PIPELINE_EXECUTABLE_INFO_KHR), .pipeline = compile(device, words[2])};
    LOAD(vkGetPipelineExecutableStatisticsKHR);
    LOAD(vkGetPipelineExecutableInternalRepresentationsKHR);

    VkPipelineExecutableStatisticKHR statistics[MOST_RECORDS];
    VkPipelineExecutableInternalRepresentationKHR listings[MOST_RECORDS];
    for (int at = 0; at < MOST_RECORDS; at++) {
        statistics[at] = (VkPipelineExecutableStatisticKHR){TYPE(PIPELINE_EXECUTABLE_STATISTIC_KHR)};
        listings[at] = (VkPipelineExecutableInternalRepresentationKHR){
            TYPE(PIPELINE_EXECUTABLE_INTERNAL_REPRESENTATION_KHR), .dataSize = MOST_BYTES, .pData = calloc(MOST_BYTES, 1)};
    }
    uint32_t found = MOST_RECORDS;
    MUST(vkGetPipelineExecutableStatisticsKHR(device, &kernel, &found, statistics));
    for (uint32_t at = 0; at < found; at++) printf("%s: %lu\n", statistics[at].name, statistics[at].value.u64);
    found = MOST_RECORDS;
    MUST(vkGetPipelineExecutableInternalRepresentationsKHR(device, &kernel, &found, listings));
    for (uint32_t at = 0; at < found; at++) printf("=== %s\n%s\n", listings[at].name, (char *)listings[at].pData);
}
