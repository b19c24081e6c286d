# Installs the installer in dist\, checks its firewall rules, tries the program, upgrades, and
# uninstalls. Run it as an administrator after build.py, on a computer without ThetaLock.
param([switch]$SoftwareOpenGL)  # for a computer without a graphics driver

$ErrorActionPreference = 'Stop'
$python = "$PSScriptRoot\..\..\build\packaging\environment\Scripts\python.exe"
$words = @("$PSScriptRoot\try_installer.py")
if ($SoftwareOpenGL) { $words += '--software-opengl' }
& $python @words
exit $LASTEXITCODE
